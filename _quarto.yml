# The site's configuration. Paths are relative to nbs/; `make docs` builds it through site/build.py.
project:
  output-dir: _docs
  resources: ["katex/**"]

lang: en-GB

format:
  html:
    theme: default  # the named themes fetch web fonts
    css: styles.css
    toc: true
    toc-depth: 3
    grid: {sidebar-width: 270px, body-width: 920px, margin-width: 200px}
    html-math-method: {method: katex, url: /katex/}
    highlight-style: github
    code-overflow: wrap

website:
  title: swcre_nb
  page-navigation: true
  search: {location: sidebar, type: textbox}
  sidebar:
    style: docked
    collapse-level: 2
    contents:
      - text: Start
        href: index.ipynb
      - section: Tutorials
        contents: tutorials/*
      - section: Methods
        contents:
          - section: 1. The trial and the question
            contents:
              - core/01_design.ipynb
              - core/02_estimands.ipynb
              - core/03_strata.ipynb
          - section: 2. Estimation
            contents:
              - core/04_moments.ipynb
              - core/06_arms.ipynb
              - core/07_interface.ipynb
              - core/08_estimators.ipynb
          - section: 3. Uncertainty
            contents:
              - core/09_variances.ipynb
              - core/10_cr2.ipynb
              - core/11_contrasts.ipynb
              - core/12_scales.ipynb
          - section: 4. Randomization inference
            contents:
              - core/13_allocations.ipynb
              - core/14_randomization.ipynb
              - core/15_inversion.ipynb
          - section: 5. Checking a result
            contents:
              - core/16_sensitivity.ipynb
              - core/17_exposure.ipynb
          - section: 6. The mixed model
            contents:
              - core/18_correlation.ipynb
              - core/19_gls.ipynb
              - core/20_reml.ipynb
          - section: 7. Borrowing from other periods
            contents:
              - core/21_guesses.ipynb
              - core/22_gaps.ipynb
              - core/23_borrowing.ipynb
          - section: 8. Subgroups and missing outcomes
            contents:
              - core/24_interaction.ipynb
              - core/25_imputation.ipynb
          - section: 9. Theory and simulation
            contents:
              - simulation/02_potential.ipynb
              - simulation/03_theorem.ipynb
              - simulation/05_scenarios.ipynb
              - simulation/06_performance.ipynb
          - section: 10. Power
            contents:
              - planning/05_closed_forms.ipynb
              - planning/06_planned_trials.ipynb
              - planning/07_rejections.ipynb
              - planning/08_searches.ipynb
              - planning/01_lots.ipynb
              - planning/12_balance.ipynb
      - section: Guides
        contents: guides/*
      - section: Validation
        contents: validation/*
      - section: Reference
        contents:
          - auto: reference/*
          - section: Inside the package
            contents:
              - 01_errors.ipynb
              - section: core
                contents:
                  - core/00_arrays.ipynb
                  - core/05_accumulate.ipynb
              - section: display
                contents: display/*
              - section: reading
                contents: reading/*
              - section: trial
                contents: trial/*
              - section: analysis
                contents: analysis/*
              - section: simulation
                contents:
                  - simulation/01_batches.ipynb
                  - simulation/04_population.ipynb
                  - simulation/07_runs.ipynb
                  - simulation/08_study.ipynb
              - section: planning
                contents:
                  - planning/02_matrices.ipynb
                  - planning/03_designs.ipynb
                  - planning/04_plans.ipynb
                  - planning/09_wording.ipynb
                  - planning/10_power_tables.ipynb
                  - planning/11_power.ipynb
                  - planning/13_cluster_tables.ipynb
                  - planning/14_stored_lists.ipynb
                  - planning/15_randomize.ipynb
              - section: reporting
                contents: reporting/*
              - section: explorers
                contents: explorers/*
              - 02_explore.ipynb
              - section: cli
                contents: cli/*
