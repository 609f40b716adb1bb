site_name: ddminmax
site_dir: build/site
use_directory_urls: false  # so that the site also opens from disk
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc:  # the anchors that git hosts make
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # "Q, R: ..." describes two arguments at once.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: ["docs/hooks.py:FenceExamples"]
            # The last are attributes of Problem and Data that only the package itself reads.
            filters: ["!^_", "^__call__$", "!^(task|fit|fitting_plant|known_columns|suspicion|lagging)$"]
            inherited_members: true
            members_order: [__all__, source]
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_source: false
