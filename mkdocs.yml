site_name: fbsflow
strict: true
hooks: [docs/front_page.py]
exclude_docs: |
  *.py
  __pycache__/
validation: {omitted_files: warn, anchors: warn, absolute_links: warn, unrecognized_links: warn}

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
  palette: {primary: teal}
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - index.md
  - Tutorial: [tutorial.md]
  - Tasks:
      - mapping.md
      - deployment.md
      - going-live.md
      - runbook.md
      - safeguards.md
      - bibliotekarer.md
      - templates.md
      - dags.md
      - changing.md
  - Reference:
      - library-data.md
      - cpr.md
      - oir.md
      - dst.md
      - invoices.md
      - notices.md
      - console.md
      - gateway.md
      - retention.md
      - reference/dags.md
      - reference/commands.md
      - reference/settings.md
      - reference/tables.md
  - Reasons: [architecture.md, assumptions.md, performance.md]
