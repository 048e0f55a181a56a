// The owner's report as a PDF. All content comes as JSON strings, which Typst shows as they are.
#let report = json(bytes(sys.inputs.report))
#let (ink, quiet, rule, ground) = (rgb("#1d2733"), rgb("#5f6c7a"), rgb("#dde3e9"), rgb("#f4f6f8"))
#let (sun, amber) = (rgb("#e69f00"), rgb("#7a5200"))
#let tones = (
  critical: (white, rgb("#b3360c")),
  warning: (amber, rgb("#ffe9b3")),
  info: (rgb("#0067a3"), rgb("#e3f0f8")),
  resolved: (quiet, rgb("#e9edf1")),
)
// A long name without spaces would run out of its column.
#let wrapping(words) = words.replace(regex("\\S{24}"), found => found.text + "\u{200b}")

#set document(title: report.title + ", " + report.period, author: "pvwatch")
#set text(font: "Libertinus Serif", size: 10.5pt, fill: ink, lang: "en", number-type: "lining", ligatures: false)
#set par(leading: 0.58em, spacing: 0.9em)
#set block(spacing: 10pt)
#set page(paper: "a4", margin: (x: 18mm, top: 18mm, bottom: 22mm), header: context {
  // A page that begins in the middle of an array's section says whose figures it shows.
  let parts = query(heading.where(level: 1))
  let earlier = parts.filter(one => one.location().page() < here().page())
  let begins-a-part = parts.any(one => one.location().page() == here().page() and one.location().position().y < 25mm)
  if earlier.len() > 0 and not begins-a-part { text(9pt, quiet, earlier.last().body + ", continued") }
}, footer: context {
  set text(8.5pt, quiet)
  let number = counter(page).display("1 / 1", both: true)
  grid(columns: (1fr, auto), gutter: 12pt, wrapping(report.title) + " · " + report.period, number)
})
#show heading.where(level: 1): set text(19pt)
#show heading.where(level: 1): set block(above: 34pt)
#show heading.where(level: 2): set text(13pt)
#show heading.where(level: 2): set block(above: 18pt, below: 8pt)

#let banner(words) = block(width: 100%, fill: rgb("#fff5dc"), inset: 7pt, radius: 3pt, text(10pt, amber, words))

#let figures(all) = grid(columns: (1fr,) * all.len(), gutter: 7pt, fill: ground, inset: 9pt, ..all.map(one => {
  block(below: 7pt, text(9.5pt, quiet, one.label))
  text(if one.value.len() > 9 { 13pt } else { 18pt }, weight: "bold", one.value) + " " + text(9.5pt, quiet, one.unit)
}))

#let numbers(own) = block(breakable: own.rows.len() > 14, {
  let is-dense = own.headings.len() > 5
  set text(if is-dense { 8.5pt } else { 9.5pt }, number-width: "tabular")
  table(
    columns: (1fr,) + (auto,) * (own.headings.len() - 1),
    align: (column, row) => (if column == 0 { left } else { right }) + (if row == 0 { bottom } else { top }),
    stroke: (_, row) => (bottom: if row == 0 { 0.6pt + quiet } else { 0.4pt + rule }),
    inset: (column, _) => (y: 4pt, left: if column == 0 { 0pt } else if is-dense { (if own.headings.len() > 10 { 8pt } else { 13pt }) } else { 24pt }, right: 0pt),
    table.header(..own.headings.map(one => text(quiet, if is-dense { one.replace(regex(" (kWh|%|at)"), found => "\n" + found.captures.at(0)) } else { one }))),
    ..own.rows.enumerate().map(((index, row)) => row.map(cell => {
      text(weight: if index in own.strong_rows { "bold" } else { "regular" }, wrapping(cell))
    })).flatten(),
  )
})

#let incidents(entries) = table(
  columns: (34mm, 1fr, auto),
  stroke: (_, _) => (bottom: 0.4pt + rule),
  inset: (column, _) => (y: 5.5pt, left: if column == 0 { 0pt } else { 6pt }, right: 0pt),
  ..entries.map(one => {
    let (colour, fill) = tones.at(one.tone)
    let badge = box(fill: fill, radius: 6pt, inset: (x: 5pt), outset: (y: 2.5pt), text(9pt, colour, weight: "bold", one.kind))
    (badge, text(9.5pt, wrapping(one.text)), text(9pt, quiet, one.state)).map(table.cell.with(breakable: false))
  }).flatten(),
)

#let shape(own, width, height) = {
  let (points, colour) = (own.points.map(((x, y)) => (x * width, y * height)), rgb(own.colour))
  if own.kind == "bar" {
    let ((x0, y0), (x1, y1)) = points
    let hatch = tiling(size: (3pt, 3pt), line(start: (0pt, 3pt), end: (3pt, 0pt), stroke: 0.7pt + colour))
    let paint = if own.is_hatched { (fill: hatch, stroke: 0.4pt + colour) } else { (fill: colour, stroke: none) }
    place(polygon(..paint, (x0, y0), (x1, y0), (x1, y1), (x0, y1)))
  } else if own.kind == "area" {
    place(polygon(fill: colour, stroke: none, ..points))
  } else if own.kind == "line" {
    let pen = (paint: colour, thickness: own.width * 0.65pt, dash: if own.is_dashed { "dashed" }, join: "round")
    place(curve(stroke: pen, curve.move(points.first()), ..points.slice(1).map(curve.line)))
  } else if own.kind == "dots" {
    let radius = own.size * if points.len() > 400 { 0.2pt } else { 0.36pt }
    for (x, y) in points { place(dx: x - radius, dy: y - radius, circle(radius: radius, fill: colour, stroke: none)) }
  } else if own.kind == "value" {
    let ((x, y),) = points
    place(dx: x - 15mm, dy: y - 9pt, box(width: 30mm, align(center, text(colour, own.text))))
  } else {
    let ((x, y),) = points
    let label = text(colour, own.text)
    place(dx: calc.min(x + 3pt, width - measure(label).width), dy: y - 2.7pt, box(width: 40mm, label))
  }
}

#let legend-entry(own) = box({
  let colour = rgb(own.colour)
  box(height: 5.5pt, align(horizon, if own.kind == "line" {
    line(length: 12pt, stroke: (paint: colour, thickness: 1.2pt, dash: if own.is_dashed { "dashed" }))
  } else if own.kind == "dots" { circle(radius: 1.8pt, fill: colour) } else { square(size: 5.5pt, fill: colour) }))
  h(3pt) + own.name
})

#let plot(drawing, height) = layout(room => {
  set text(8.5pt, quiet)
  let margin = calc.max(0pt, ..drawing.y_ticks.map(((_, name)) => measure(name).width)) + 6pt
  let width = room.width - margin
  block(below: 7pt, grid(columns: (auto, 1fr), gutter: 14pt, drawing.unit, align(right, drawing.legend.map(legend-entry).join(h(9pt)))))
  pad(left: margin, bottom: 12pt, box(width: width, height: height, {
    for (at, name) in drawing.y_ticks {
      if drawing.rows == 0 { place(dy: at * height, line(length: width, stroke: 0.4pt + rule)) }
      place(dx: -margin, dy: at * height - 2.7pt, box(width: margin - 5pt, align(right, name)))
    }
    for (at, name) in drawing.x_ticks {
      let top = if drawing.rows > 0 { 0pt } else { height }
      place(line(start: (at * width, top), end: (at * width, height + 2.5pt), stroke: 0.4pt + rule.darken(10%)))
      place(dx: at * width - 15mm, dy: height + 5pt, box(width: 30mm, align(center, name)))
    }
    context for own in drawing.shapes { shape(own, width, height) }
  }))
})

#let chart(own) = block(breakable: false, above: 16pt, width: 100%, {
  block(below: 6pt, text(11.5pt, weight: "bold", own.title))
  if own.note != "" { block(below: 8pt, text(9pt, quiet, own.note)) }
  if own.drawing != none { plot(own.drawing, if own.drawing.rows > 0 { calc.max(own.drawing.rows * 3.4mm, 16mm) } else if own.is_wide { 40mm } else { 32mm }) }
  for warning in own.warnings { banner(warning) }
})

// Two narrow charts share a row.
#let charts(all) = while all.len() > 0 {
  if all.len() > 1 and not all.at(0).is_wide and not all.at(1).is_wide {
    block(breakable: false, above: 16pt, grid(columns: (1fr, 1fr), gutter: 16pt, chart(all.remove(0)), chart(all.remove(0))))
  } else { chart(all.remove(0)) }
}

#text(10pt, quiet, box(circle(radius: 3.4pt, fill: sun)) + h(5pt) + "Solar performance report")
#block(above: 14pt, below: 10pt, text(27pt, weight: "bold", wrapping(report.title)))
#block(below: 10pt, text(15pt, report.period) + h(1fr) + text(quiet, wrapping(report.detail)))
#block(below: 16pt, line(length: 100%, stroke: 1.2pt + sun))

#let second-page = report.blocks.position(own => own.at("level", default: 0) == 1)
#for (index, own) in report.blocks.enumerate() {
  if own.block == "heading" {
    if index == second-page { pagebreak() }
    heading(level: own.level, wrapping(own.text))
    if own.detail != "" { block(above: 8pt, sticky: true, text(quiet, own.detail)) }
  } else if own.block == "paragraph" {
    if own.style == "banner" { banner(own.text) }
    else if own.style == "lead" { block(below: 12pt, sticky: true, text(12.5pt, own.text)) }
    else if own.style == "quiet" {
      block(above: 7pt, sticky: report.blocks.at(index - 1).block == "heading", text(9pt, quiet, own.text))
    }
    else { block(own.text) }
  } else if own.block == "figures" { block(above: 14pt, breakable: false, sticky: true, figures(own.figures)) }
  else if own.block == "table" { numbers(own) }
  else if own.block == "incidents" { incidents(own.entries) }
  else if own.block == "charts" { charts(own.charts) }
  else if own.block == "terms" {
    set text(9.5pt)
    let cells = own.terms.map(((term, meaning)) => (strong(term), meaning)).flatten()
    block(breakable: false, grid(columns: (34mm, 1fr), gutter: 8pt, ..cells))
  }
}
#block(above: 16pt, text(8.5pt, quiet, report.footer + " " + report.credit))
