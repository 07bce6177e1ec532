# `make docs` builds the manual. The README is its first page, and lists the others in their order.
site_name: wgf_fenics
site_dir: build/docs
use_directory_urls: false # so that it opens from the disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  site/*.py
  __pycache__
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
  navigation_depth: 3
extra_css: [site/style.css]
hooks: [docs/site/pages.py]
markdown_extensions:
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight: { noclasses: true, pygments_style: friendly }
  - pymdownx.superfences
plugins: # no search, whose worker browsers refuse to load from the disk
  - autorefs: { link_titles: false }
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_", "!^(among|curve|discretize)$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
