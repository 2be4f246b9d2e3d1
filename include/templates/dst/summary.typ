// The one-page summary of a delivery. Its wording is in words.toml.
#let data = json(bytes(sys.inputs.data))
#let words = data.words
#let (ink, pale, grey, alarm) = (rgb("1d5c4d"), rgb("b4c7c1"), luma(90), rgb("a8401a"))
#let title = [#(if data.monthly { words.monthly } else { words.annual }) #data.period]

#set document(title: title, date: none)
#set text(size: 10pt, lang: data.language, number-width: "tabular")
#set page(paper: "a4", margin: (x: 18mm, top: 16mm, bottom: 20mm), footer: text(7.5pt, grey)[
  #raw(data.file.name) #h(1fr) SHA-256 #raw(data.file.sha256)
])
#show heading: set text(12pt, ink)
#set table(stroke: (_, y) => (bottom: if y == 0 { 0.7pt + ink } else { 0.3pt + pale }), inset: (x: 4pt, y: 4pt))
#show table.cell.where(y: 0): strong

#text(22pt, ink, weight: "bold", title) \
#text(13pt, data.agency.name) \
#text(grey)[#data.agency.isil · #data.file.state]

= #words.totals

#let key(colour, label) = [#box(rect(width: 7pt, height: 6pt, fill: colour)) #label]
#let bars(total) = {
  let alike = if data.monthly { data.totals } else { (total,) }
  let longest = calc.max(1, ..alike.map(each => calc.max(each.now, each.before)))
  let bar(value, colour) = rect(width: 100% * value / longest, height: 4pt, fill: colour)
  stack(spacing: 1pt, bar(total.now, if total.swing { alarm } else { ink }), bar(total.before, pale))
}
#table(
  columns: (auto, auto, auto, auto, 1fr),
  align: (left + horizon, right + horizon, right + horizon, right + horizon, left + horizon),
  inset: (x: 6pt, y: 4.5pt),
  table.header([], data.period, data.earlier, words.change, [#key(ink, data.period) #h(6pt) #key(pale, data.earlier)]),
  ..for total in data.totals {
    let (now, before, change) = total.cells
    (
      [#total.label #text(8pt, grey, total.code)],
      strong(now),
      before,
      if total.swing { text(alarm, strong[! #change]) } else { change },
      bars(total),
    )
  },
)
#text(8.5pt, grey)[#words.previous_from.at(data.previous_from) #if not data.monthly { words.scale }]

#let checks = {
  if not data.monthly {
    (if data.imbalances == 0 { words.balanced } else { text(alarm)[#words.imbalanced #data.imbalances.] },)
  }
  if data.previous_from == "delivery" {
    (if data.totals.any(total => total.swing) { text(alarm, words.swing) } else { words.calm },)
  }
}
#if checks != none [
  = #words.checks
  #list(..checks)
]

#if not data.monthly [
  = #words.at_risk
  #if data.risks == () { words.no_risk } else {
    words.risk_advice
    set text(9pt)
    table(
      columns: (auto, auto, auto, 1fr),
      align: (left, right, right, left),
      table.header(..words.risk_heads),
      ..data.risks.flatten(),
    )
  }
]
