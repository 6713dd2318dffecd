site_name: vampbench
site_description: Sparse recovery and symbol detection under non-Gaussian noise
strict: true
use_directory_urls: false
hooks: [scripts/site_hooks.py]
watch: [CONTRIBUTING.md]
plugins: [search]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - Getting started: getting-started.md
      - An MRI scan: tutorial.md
  - How-to guides:
      - solvers.md
      - own-data.md
      - files.md
      - large-problems.md
      - detection.md
      - sweeps.md
      - error-rates.md
      - ofdm.md
      - bursts.md
      - sensors.md
      - clusters.md
      - reports.md
      - store.md
      - extending.md
  - Reference:
      - glossary.md
      - config.md
      - file-formats.md
      - store-format.md
      - api.md
      - performance.md
      - accuracy.md
  - Explanation:
      - algorithm.md
      - choosing.md
      - statistics.md
      - reproduction.md
  - contributing.md
