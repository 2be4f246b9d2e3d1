#let note = json(bytes(sys.inputs.note))
#set page(paper: "a5")
#set text(lang: "da")

= Følgeseddel #note.number

*#note.supplier* \
Leveret til #note.customer

#table(
  columns: (1fr, auto),
  align: (left, right),
  stroke: (x: none, y: 0.4pt),
  [*Titel*], [*Antal*],
  ..note.items.flatten().map(cell => [#cell]),
)

Fejl og mangler meldes inden for otte dage.
