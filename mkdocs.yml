site_name: kargar-model
strict: true
use_directory_urls: false # So that the built site opens from a folder, with no server.
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another site.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
extra_css:
  - site.css
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - solving.md
      - papers.md
      - replication.md
      - simulation.md
      - horizons.md
      - sweeps.md
      - calibration.md
      - own-models.md
      - own-methods.md
      - empirics.md
      - related.md
      - troubleshooting.md
  - Reference:
      - model.md
      - parameters.md
      - commands.md
      - api.md
      - methods.md
      - benchmarks.md
      - file-format.md
      - data-files.md
      - empirics-results.md
      - code-map.md
