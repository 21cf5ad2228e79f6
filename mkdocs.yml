site_name: jaxbez
theme:
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, { toc: { permalink: true } }]
plugins: [search]
nav:
  - index.md
  - Start here: [fonts.md, pipelines.md, cad.md]
  - Reference:
      - commands.md
      - compiled-fonts.md
      - font-sources.md
      - truetype-splines.md
      - degree-reduction.md
      - paths.md
      - measures.md
      - outlines.md
      - gradients.md
      - piecewise-approximation.md
      - simplifying.md
      - curve-files.md
      - svg.md
      - api.md
  - Background: [method.md, performance.md, architecture.md]
