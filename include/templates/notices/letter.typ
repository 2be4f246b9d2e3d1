// Sets letters from JSON. Every string in it is shown as it is, and never read as markup.
#let ink = rgb("#1f4e45")
#let grey = luma(85)
#let edges = (left: left, right: right, center: center)

#set text(font: ("Libertinus Serif", "New Computer Modern", "DejaVu Sans Mono"), size: 11pt)
#set text(ligatures: false, overhang: false)
#set par(leading: 0.55em, spacing: 1.45em)

#let runs(paragraph) = for (words, bold, italic, small) in paragraph.runs {
  set text(weight: "bold") if bold
  set text(style: "italic") if italic
  set text(size: 9.5pt, fill: grey) if small
  words
}

#let cells(row) = row.map(cell => table.cell(
  colspan: cell.span, align: edges.at(cell.align), breakable: cell.long, runs(cell),
))

#let element(it) = if it.style == "table" {
  let last = it.stretch.len() - 1
  let rows = it.rows.map(cells)
  table(
    columns: it.stretch.map(stretch => if stretch { 1fr } else { auto }),
    inset: (x, _) => (left: if x == 0 { 0pt } else { 12pt }, right: 0pt, y: 6pt),
    stroke: (_, y) => (bottom: if y == 0 and it.headed { 0.8pt + ink } else { 0.4pt + luma(190) }),
    ..if it.headed { (table.header(..rows.first()), ..rows.slice(1).flatten()) } else { rows.flatten() },
  )
} else if it.style == "rule" {
  line(length: 100%, stroke: 0.4pt + luma(190))
} else {
  let size = (title: 19pt, heading: 13pt).at(it.style, default: none)
  align(edges.at(it.align), if size == none { par(runs(it)) } else {
    block(sticky: true, above: 1.7em, below: if it.style == "title" { 1.5em } else { 1em }, text(size: size, weight: "bold", fill: ink, runs(it)))
  })
}

// The address shows in the left window of a C5 or M65 envelope: from 25 mm in and 52 mm down, 75 by 32 mm.
#let window(lines) = context {
  let at(size) = block(width: 75mm, text(size: size, lines.join(linebreak())))
  at((11pt, 9pt, 7pt).find(size => size == 7pt or measure(at(size)).height <= 32mm))
}

// The print suppliers' window is 59 by 21 mm, 21 mm in and 41 mm down, with the sender's line above it.
// The logo may have the top 25 mm. Nothing private may lie in the top 89 mm, and the left 17 mm stay free.
#let supplier = sys.inputs.at("supplier", default: none)
#set document(title: supplier)
#let supplier-head(letter) = block(width: 100%, height: 72mm, {
  let fitted(words, width, height, sizes) = context {
    let at(size) = block(width: width, text(size: size, { set par(leading: 0.5em); words }))
    let size = sizes.find(size => measure(at(size)).height <= height)
    assert(size != none, message: "The text does not fit.")
    at(size)
  }
  place(top + left, dy: -7mm, fitted(text(weight: "bold", fill: ink, letter.agency), 90mm, 10mm, (16pt, 12pt, 8pt)))
  place(top + left, dy: 17.7mm, fitted(letter.agency, 68mm, 2.6mm, (7pt, 5pt, 3pt)))
  place(top + left, dy: 22mm, fitted(letter.address.join(linebreak()), 56mm, 19mm, (10pt, 9pt, 8pt, 7pt)))
  place(bottom + right, letter.date)
})

#let letters = json(bytes(sys.inputs.letters))
#set text(lang: letters.first().language)
#for letter in letters {
  set text(lang: letter.language)
  page(
    paper: "a4",
    margin: (left: if supplier == none { 25mm } else { 22mm }, right: 20mm, top: 20mm, bottom: 24mm),
    footer: text(size: 9pt, fill: grey, grid(
      columns: (1fr, auto),
      column-gutter: 1em,
      (letter.agency, letter.contact).filter(words => words != "").join(" · "),
      [#if letter.language == "en" [Page] else [Side] #context counter(page).display()],
    )),
    {
      counter(page).update(1)
      if supplier != none { supplier-head(letter) } else {
        block(width: 100%, height: 70mm, {
          block(width: 100%, inset: (bottom: 8pt), stroke: (bottom: 1.2pt + ink),
            text(size: 16pt, weight: "bold", fill: ink, letter.agency))
          place(top + left, dy: 32mm, window(letter.address))
          place(bottom + right, letter.date)
        })
      }
      for (index, it) in letter.blocks.enumerate() {
        // So that the greeting does not stand alone on a page.
        if index == letter.blocks.len() - 2 and it.style == "body" {
          block(sticky: true, width: 100%, element(it))
        } else { element(it) }
      }
    },
  )
}
