site_name: pmu-campaign
site_description: Monte Carlo compliance testing for synchrophasor (PMU) algorithms
site_dir: build/site
strict: true

theme:
  name: readthedocs
  highlightjs: false  # it would load from another host
  navigation_depth: 2
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - own-code.md
      - firmware.md
      - methods.md
      - signals.md
      - design.md
      - paper.md
      - python.md
      - regression.md
      - device.md
      - cluster.md
  - Reference:
      - spec.md
      - Every key: reference.md
      - compliance.md
      - results.md
      - Plug-ins: plugins.md
      - python-reference.md
      - Designed firmware: design-code.md
      - taps.md
      - recordings.md
      - device-files.md
      - Clusters: cluster-reference.md
      - store-format.md
  - Evidence:
      - Validation: validation.md
      - performance.md
  - The source:
      - architecture.md
      - contributing.md
