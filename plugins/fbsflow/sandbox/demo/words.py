"""What names, addresses and titles are put together from. No person or work is meant."""


def _list(text: str) -> list[str]:
    return [each.strip() for each in text.split(",")]


WOMEN = _list(
    """Anne, Mette, Kirsten, Hanne, Helle, Lene, Camilla, Louise, Ida, Freja, Alma, Sofie, Åse, Birthe, Signe,
    Maja, Karen, Pia, Astrid, Clara, Fatima, Amina, Ayşe, Zofia, Linh, Marie-Louise, Inger, Nanna, Asta"""
)
MEN = _list(
    """Peter, Jens, Lars, Michael, Henrik, Søren, Jørgen, Niels, Mads, Rasmus, Oscar, Noah, Emil, Bjørn, Kåre,
    Anders, Mikkel, Frederik, Aksel, Ole, Mohammed, Ali, Mehmet, Łukasz, André, Hans Christian, Valdemar"""
)
SURNAMES = _list(
    """Nielsen, Jensen, Hansen, Andersen, Pedersen, Christensen, Larsen, Sørensen, Rasmussen, Jørgensen,
    Petersen, Madsen, Kristensen, Olsen, Thomsen, Poulsen, Møller, Mortensen, Knudsen, Lund, Holm, Schmidt,
    Østergaard, Vestergaard, Kjær, Nørgaard, Bæk, Dahl, Friis, Bruun, Müller, Yılmaz, Nguyen, Hassan, Nowak"""
)
MIDDLE_NAMES = _list("Bach, Holst, Juul, Krogh, Lykke, Munk, Ravn, Skov, Storm, Toft, Vinther, Aagaard")
STREETS = _list(
    """Vestergade, Østergade, Nørregade, Søndergade, Kirkevej, Skolevej, Stationsvej, Møllevej, Birkevej,
    Lærkevej, Engvej, Bøgevænget, Åboulevarden, Præstemarken, Havnegade, Solbakken, Skovbrynet, Ærøvej,
    H.C. Andersens Vej, Grundtvigs Allé, Kløvermarken, Smedegade, Rosenvænget, Fælledvej, Torvet"""
)
FLOORS = _list("st. tv, st. th, 1. tv, 1. th, 2. tv, 2. mf, 3. th, 4.")
TRADES = _list("Revision ApS, Arkitekter A/S, & Søn VVS, Tandklinik I/S, Byg ApS, Advokatfirma")
INSTITUTIONS = _list("Børnehuset, Vuggestuen, Læsekredsen, Plejecenter, Friskolen")
NICKNAMES = _list("Mælkebøtten, Solsikken, Regnbuen, Egely, Troldehøj, Søstjernen")

THINGS = _list(
    """Huset, Pigen, Manden, Sommeren, Natten, Brevene, Lyset, Skyggerne, Søstrene, Fyrtårnet, Stilheden,
    Den sidste færge, En fremmed, Arven, Løftet, Vinteren, Sporet, Haven, Fuglene, Mordet, Årene, Gæsten"""
)
WHEREABOUTS = _list(
    """ved havet, på heden, i klitterne, fra Skagen, under isen, bag diget, over fjorden, i Nyhavn, på Læsø,
    før stormen, efter regnen, uden navn, ved verdens ende, i den blå time, mellem os, på tredje sal"""
)
HEROES = _list(
    "Bamse Bo, Lille Ugle, Viggo og Vilma, Kaptajn Krølle, Hunden Holger, Prinsesse Pyt, Dragen Dagny"
)
ADVENTURES = _list(
    "flytter hjemmefra, holder jul, får en lillebror, på skattejagt, kan ikke sove, i skole, redder skoven"
)
SUBJECTS = [
    ("64.1", "Surdej"), ("63.5", "Køkkenhaven"), ("96.1", "Vikingetiden"), ("58.8", "Danmarks fugle"),
    ("64.63", "Strik"), ("52", "Stjernehimlen"), ("61.3", "Søvn"), ("46.4", "Vandreture"), ("19.6", "Python"),
]  # fmt: skip
ANGLES = _list("for begyndere, trin for trin, før og nu, i billeder, på 30 dage, for hele familien")
MAGAZINES = _list("Have & Hjem, Historisk Tidende, Mad i Sæson, Natur og Fjord, Ugens Teknik")
