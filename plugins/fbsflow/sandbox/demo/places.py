"""Denmark's 98 municipalities. An agency's ISIL is made from its municipality's code."""

from dataclasses import dataclass

# Code, name, and the postal towns that have a library; a town is named only where it is not the name.
_LIST = """
740 Silkeborg: 8600, 8620 Kjellerup, 8653 Them, 8883 Gjern
265 Roskilde: 4000, 4040 Jyllinge, 4130 Viby Sjælland
479 Svendborg: 5700, 5762 Vester Skerninge, 5771 Stenstrup
101 København: 1172 København K, 2100 København Ø, 2200 København N, 2300 København S, 2500 Valby
751 Aarhus: 8000 Aarhus C, 8220 Brabrand, 8240 Risskov, 8260 Viby J, 8270 Højbjerg
147 Frederiksberg: 2000; 151 Ballerup: 2750; 153 Brøndby: 2605; 155 Dragør: 2791; 157 Gentofte: 2820
159 Gladsaxe: 2860 Søborg; 161 Glostrup: 2600; 163 Herlev: 2730; 165 Albertslund: 2620; 167 Hvidovre: 2650
169 Høje-Taastrup: 2630 Taastrup; 173 Lyngby-Taarbæk: 2800 Kongens Lyngby; 175 Rødovre: 2610
183 Ishøj: 2635; 185 Tårnby: 2770 Kastrup; 187 Vallensbæk: 2625; 190 Furesø: 3520 Farum; 201 Allerød: 3450
210 Fredensborg: 3480; 217 Helsingør: 3000; 219 Hillerød: 3400; 223 Hørsholm: 2970; 230 Rudersdal: 2840 Holte
240 Egedal: 3660 Stenløse; 250 Frederikssund: 3600; 253 Greve: 2670; 259 Køge: 4600
260 Halsnæs: 3300 Frederiksværk; 269 Solrød: 2680 Solrød Strand; 270 Gribskov: 3200 Helsinge
306 Odsherred: 4550 Asnæs; 316 Holbæk: 4300; 320 Faxe: 4640; 326 Kalundborg: 4400; 329 Ringsted: 4100
330 Slagelse: 4200; 336 Stevns: 4660 Store Heddinge; 340 Sorø: 4180; 350 Lejre: 4320
360 Lolland: 4900 Nakskov; 370 Næstved: 4700; 376 Guldborgsund: 4800 Nykøbing F; 390 Vordingborg: 4760
400 Bornholm: 3700 Rønne; 410 Middelfart: 5500; 420 Assens: 5610; 430 Faaborg-Midtfyn: 5600 Faaborg
440 Kerteminde: 5300; 450 Nyborg: 5800; 461 Odense: 5000 Odense C; 480 Nordfyn: 5400 Bogense
482 Langeland: 5900 Rudkøbing; 492 Ærø: 5960 Marstal; 510 Haderslev: 6100; 530 Billund: 7190
540 Sønderborg: 6400; 550 Tønder: 6270; 561 Esbjerg: 6700; 563 Fanø: 6720; 573 Varde: 6800; 575 Vejen: 6600
580 Aabenraa: 6200; 607 Fredericia: 7000; 615 Horsens: 8700; 621 Kolding: 6000; 630 Vejle: 7100
657 Herning: 7400; 661 Holstebro: 7500; 665 Lemvig: 7620; 671 Struer: 7600; 706 Syddjurs: 8400 Ebeltoft
707 Norddjurs: 8500 Grenaa; 710 Favrskov: 8370 Hadsten; 727 Odder: 8300; 730 Randers: 8900 Randers C
741 Samsø: 8305; 746 Skanderborg: 8660; 756 Ikast-Brande: 7430 Ikast; 760 Ringkøbing-Skjern: 6950 Ringkøbing
766 Hedensted: 8722; 773 Morsø: 7900 Nykøbing M; 779 Skive: 7800; 787 Thisted: 7700; 791 Viborg: 8800
810 Brønderslev: 9700; 813 Frederikshavn: 9900; 820 Vesthimmerland: 9600 Aars; 825 Læsø: 9940
840 Rebild: 9530 Støvring; 846 Mariagerfjord: 9500 Hobro; 849 Jammerbugt: 9440 Aabybro; 851 Aalborg: 9000
860 Hjørring: 9800
"""


@dataclass(frozen=True)
class Municipality:
    code: str
    name: str
    towns: tuple[tuple[str, str], ...]
    """Zip code and name, the main library's first."""


def _municipality(entry: str) -> Municipality:
    head, towns = entry.split(": ")
    code, name = head.split(" ", 1)
    return Municipality(code, name, tuple((town[:4], town[5:] or name) for town in towns.split(", ")))


MUNICIPALITIES = [_municipality(entry) for entry in _LIST.strip().replace("; ", "\n").splitlines()]
