title: Bayesian fish stock assessment
author: the stocklab authors
only_build_toc_files: true

execute:
  execute_notebooks: "off" # stocklab.course.publishing.book runs the chapters and supplies their outputs

parse:
  myst_enable_extensions: [amsmath, attrs_block, colon_fence, deflist, dollarmath]

latex:
  use_jupyterbook_latex: false

bibtex_bibfiles: [references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_exercise
    - sphinx-mathjax-offline
    - stocklab.course.publishing.sphinxext
    - stocklab.course.publishing.typesetting
  recursive_update: true
  config:
    language: en
    bibtex_reference_style: round_author_year
    bibtex_default_style: plain
    myst_heading_anchors: 3
    nb_merge_streams: true
    nb_code_prompt_show: Show code
    nb_code_prompt_hide: Hide code
    togglebutton_hint: Show
    togglebutton_hint_hide: Hide
    numfig_format: { figure: Figure %s, table: Table %s }
    autodoc_member_order: bysource
    autodoc_typehints: none
    autodoc_default_options: # what the package asks of a model is in docs/architecture.md
      exclude-members: >-
        likelihood, complete, derive, new_data, traits, observations, peeled, dynamics, target, quantities,
        heading, footnotes, contradictions, remarks, own_sampler, with_gradient, corrected, latent_sds,
        derive_one, replicate, own_residuals, declare, fixed_theta, theta_places, theta_at, split_theta,
        join_theta, lazy_quantities, from_priors, settings_table
    napoleon_google_docstring: false
    default_role: code
    napoleon_use_param: false # or parameters that share a description repeat it
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_attr_annotations: false
    napoleon_use_rtype: false
    html_copy_source: false
    html_show_copyright: false
    html_show_search_summary: false # summaries are fetched, which a browser forbids from file://
    html_context: { default_mode: auto }
    html_theme_options:
      navbar_persistent: [] # or there are two search bars
      footer_content_items: []
      use_download_button: false
      use_fullscreen_button: false
      pygments_light_style: a11y-high-contrast-light
      pygments_dark_style: github-dark
