# The settings of Zensical, which builds the site.
site_name: mcc-ray
docs_dir: build/pages # site_tools/pages.py fills it.
use_directory_urls: false # The built pages open straight from the disk.
theme:
  font: false # Nothing is fetched from elsewhere.
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation:
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorial: tutorial.md
  - Tasks: [compare.md, configure.md, srs.md, recordings.md, receivers.md, cluster.md]
  - Findings: [city.md, crowd.md, cell.md, study.md, radios.md, optimize.md]
  - Details:
      [sweeps.md, patterns.md, channels.md, urban.md, estimators.md, results.md, workspace.md, mlflow.md]
  - Operation: [deployment.md, network.md, performance.md, development.md]
  - Reference: [api.md, commands.md, catalog.md]
