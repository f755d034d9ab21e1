site_name: csrecover
site_description: Recover signals and images from noisy, blurred or incomplete measurements
strict: true
# So that the site also works from a folder, with no server.
use_directory_urls: false
hooks: [docs/assemble.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, csrecover]
extra_css: [docs/manual.css]
# The theme loads these before its own script. They make the search work with no server.
extra:
  polyfills: [search/worker.js, docs/search.js]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

validation:
  links: {absolute_links: warn, anchors: warn, unrecognized_links: warn}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as a forge gives the same files.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 72
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# Paths are from the top of the repository. A page of docs/ that is not listed goes under "More".
nav:
  - Overview: README.md
  - Tutorials:
      - docs/tutorials/restore-a-picture.md
      - docs/tutorials/recover-a-signal.md
      - docs/tutorials/build-an-instrument.md
      - docs/tutorials/write-a-method.md
  - Images:
      - docs/restore.md
      - docs/trust.md
      - docs/noise.md
      - docs/blur.md
      - docs/photons.md
      - docs/time.md
      - docs/outliers.md
      - docs/priors.md
      - The napari panel: plugins/napari-csrecover/README.md
  - Signals and scans:
      - docs/signals.md
      - docs/tables.md
      - docs/nmr.md
      - docs/sparse-recovery.md
      - docs/sparse-weights.md
      - docs/sparse-experiments.md
      - docs/mri.md
      - docs/tomography.md
  - Your own instrument:
      - docs/operators.md
      - docs/extending.md
      - Compressive cameras: plugins/csrecover-cameras/README.md
  - Files and scale:
      - docs/files.md
      - docs/large-data.md
  - Solvers:
      - docs/solve.md
      - docs/methods.md
      - docs/default-method.md
      - Recent methods: plugins/csrecover-recent/README.md
      - docs/new-method.md
      - docs/benchmarks.md
  - Reference:
      - docs/python.md
      - docs/commands.md
      - docs/papers.md
      - CHANGELOG.md
  - The project:
      - CONTRIBUTING.md
      - docs/architecture.md
