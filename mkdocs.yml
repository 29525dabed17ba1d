site_name: toyvar
site_dir: build/site
theme: readthedocs
extra_css: [tables.css]
use_directory_urls: false
validation: {anchors: warn, omitted_files: warn}
plugins:
- search
- mkdocstrings:
    handlers:
      python:
        paths: [build/tree]  # the installed layout, which `make docs` links
        options:
          heading_level: 3
          show_root_toc_entry: false
          show_source: false
          show_bases: false
          show_if_no_docstring: true
          filters: ["!^_"]
          merge_init_into_class: true
          separate_signature: true
          docstring_section_style: list
          docstring_options: {warn_missing_types: false, warn_unknown_params: false}
nav:
- Start and run: index.md
- course.md
- concepts.md
- Building an experiment:
  - models.md
  - observations.md
  - bias.md
  - analysis.md
  - cycling.md
  - covariance.md
  - training.md
  - comparing.md
  - python.md
- Look up:
  - files.md
  - jedi.md
  - evidence.md
  - reference.md
  - python-reference.md
  - architecture.md
