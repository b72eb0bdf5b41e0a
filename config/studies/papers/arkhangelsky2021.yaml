# Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), American Economic Review 111, Table 1
# without matrix completion.
# Data: save data/california_prop99.csv from the sources of the R package synthdid.
version: 1
title: Synthetic difference in differences

data: {path: data/california_prop99.csv, entity: State, time: Year}

transforms:
  - {op: derive, name: centred, expr: "PacksPerCapita - sum(PacksPerCapita * (Year < 1989)) / sum(Year < 1989)"}

models:
  sdid: {method: synthetic_did, formula: PacksPerCapita ~ 1, treatment: treated}
  sc: &sc
    method: synthetic_control
    outcome: PacksPerCapita
    treated: California
    treated_from: 1989
    placebo_errors: true
  did: {method: difference_in_differences, formula: PacksPerCapita ~ 1, treatment: treated, vcov: placebo}
  difp: {<<: *sc, outcome: centred}

report:
  labels: {PacksPerCapita: Packs per head, difp: DIFP}
  tables:
    main:
      title: The mean effect of Proposition 99 on packs of cigarettes per head
      models: [sdid, sc, did, difp]
      labels: {att: Estimate}
      numbering: none
      digits: 1
      stars: false
      hide: [outcome, effects, n_obs, n_entities]
      statistics: []
      automatic_notes: short
    weights:
      title: The weights of the control states
      models: [sdid/weights, sc/weights, difp/weights]
      columns: [SDID, SC, DIFP]
      numbering: none
      digits: 3
      hide: [conventions]
      side_by_side: 2
  plots:
    comparison:
      title: California against the weighted controls, and against each control
      results: [did 1, sc 4, sdid 1, did 2, sc 5, sdid 2]
      labels: {did: DID, sc: SC, sdid: SDID, Treated: California}
      across: 3
