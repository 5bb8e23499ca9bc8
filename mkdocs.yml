site_name: fieldfit
use_directory_urls: false  # so that the site can be read from a folder

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            filters: ["!^_"]
            inherited_members: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            separate_signature: true
            merge_init_into_class: true
            docstring_options: { warn_missing_types: false }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery:
      - Test problems: collection.md
      - Case studies: applications.md
      - Soil: soil.md
      - Reactors: reactors.md
  - How to:
      - Combine experiments: experiments.md
      - Judge the uncertainty: uncertainty.md
      - Check the numerical error: numerical-error.md
      - Fit an unstable model: shooting.md
      - Fit many parameters: many-parameters.md
      - Identify a transport law: identify.md
      - Plan an experiment: design.md
      - Fit any Python function: least-squares.md
      - Choose methods: choosing.md
      - Benchmark methods: benchmarking.md
      - Write a plugin: plugins.md
  - Reference:
      - Problem file: model-language.md
      - Tables: tables.md
      - Switches and events: switches.md
      - Steady states: steady-states.md
      - Delays: delays.md
      - Periodic domains, point sources and moving probes: rings-and-sources.md
      - Waves, beams and higher derivatives: waves-and-beams.md
      - Data files: data.md
      - Command line and Python: command-line.md
      - Python reference: api.md
      - Reference for plugins: plugin-api.md
      - Results: results.md
      - Warnings: warnings.md
      - Discretizers: discretizers.md
      - Units, steep storage and pulses: time-integration.md
      - Integrators: integrators.md
      - Library integrators: library-integrators.md
      - Sensitivities: sensitivities.md
      - Solvers: solvers.md
      - Performance: performance.md
  - Questions and answers: faq.md
  - Architecture: architecture.md
