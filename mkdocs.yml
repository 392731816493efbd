# Zensical builds the manual from this file: `make docs`.
site_name: lakeshore
use_directory_urls: false  # so that the site also opens from a disk
exclude_docs: "*.py"
theme:
  font: false
  palette: {primary: teal}
  features: [content.code.copy, navigation.footer, navigation.sections]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # a result is named by its type alone
            docstring_section_style: list
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
nav:
  - Start here: [index.md, install.md, tutorial.md, other-tools.md]
  - Maps from laser points:
      [cover.md, wetland.md, terrain.md, canopy.md, trees.md, urban.md, floodplain.md, structure.md, metrics.md, points.md, change.md]
  - Maps from images: [imagery.md, fusion.md, forest.md, dead-trees.md]
  - Improving and checking a map:
      [report.md, field-files.md, accuracy.md, calibration.md, fieldwork.md, rules.md, graph-cuts.md]
  - Deliveries and large surveys: [deliveries.md, archives.md, clusters.md, performance.md]
  - Reference: [commands.md, catalog.md, python.md, api.md, cube.md, test-data.md, architecture.md]
