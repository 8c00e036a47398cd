site_name: Pulsemill
site_description: Heart rate from face video, for whole cohorts
# The built pages also open straight from the disk.
use_directory_urls: false

theme:
  name: material
  # The theme would otherwise load its fonts from another host.
  font: false
  features: [content.code.copy, navigation.sections, toc.follow]

# `make docs` builds in strict mode, in which each of these warnings is an error.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # A pydantic model's fields are its parameters, though no signature lists them.
            docstring_options: {warn_unknown_params: false}
            # The public names are defined in these packages and only listed in `pulsemill`.
            preload_modules: [rppg, schemas]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - first-study.md
  - Your recordings:
      - recording.md
      - inputs.md
      - video.md
      - phases.md
      - references.md
      - datasets.md
  - Methods:
      - fused.md
      - beats.md
      - breathing.md
      - methods.md
      - models.md
      - simulator.md
  - Results:
      - statistics.md
      - responses.md
      - report.md
      - tables.md
      - python.md
      - api.md
  - Running studies:
      - cluster.md
      - storage.md
      - archiving.md
      - upgrading.md
  - Benchmarks:
      - benchmarks.md
      - benchmarks/accuracy.md
      - benchmarks/beats.md
      - benchmarks/breathing.md
      - benchmarks/robustness.md
      - benchmarks/offset.md
      - benchmarks/methods.md
      - benchmarks/papers.md
      - benchmarks/models.md
      - benchmarks/references.md
      - benchmarks/statistics.md
      - benchmarks/extraction.md
      - benchmarks/speed.md
      - benchmarks/scale.md
      - benchmarks/proof.md
      - benchmarks/report.md
  - architecture.md
