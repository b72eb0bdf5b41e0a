# Yotov, Piermartini, Monteiro and Larch (2016), An Advanced Guide to Trade Policy Analysis, chapter
# 1: regional trade agreements.
# Data: save data/agtpa_applications.rda from the sources of the R package tradepolicy.
version: 1
title: The effects of regional trade agreements

data: {path: data/agtpa_applications.rda, entity: [exporter, importer], time: year}

transforms:
  - {op: filter, where: "year in [1986, 1990, 1994, 1998, 2002, 2006]"}
  - {op: derive, name: abroad, expr: exporter != importer}
  - {op: derive, name: pair, expr: "ifelse(abroad, pair_id, 0)"}
  - {op: derive, name: home, expr: "ifelse(abroad, 0, pair_id)"}
  - {op: derive, name: border1986, expr: abroad and year == 1986}
  - {op: derive, name: border1990, expr: abroad and year == 1990}
  - {op: derive, name: border1994, expr: abroad and year == 1994}
  - {op: derive, name: border1998, expr: abroad and year == 1998}
  - {op: derive, name: border2002, expr: abroad and year == 2002}

models:
  ols:
    method: within
    formula: log(trade) ~ log(dist) + cntg + lang + clny + rta
    effects: none
    absorb: [[exporter, year], [importer, year]]
    where: abroad == 1 and trade > 0
    vcov: &by_pair {type: cluster, by: [pair_id]}
  ppml:
    method: poisson
    formula: &gravity trade ~ log(dist) + cntg + lang + clny + rta
    absorb: [[exporter, year], [importer, year]]
    where: abroad == 1
    vcov: *by_pair
  intra: {method: poisson, formula: *gravity, absorb: [[exporter, year], [importer, year], home], vcov: *by_pair}
  pairs: &pairs {method: poisson, formula: trade ~ rta, absorb: [[exporter, year], [importer, year], pair], vcov: *by_pair}
  lead: {<<: *pairs, formula: trade ~ rta + rta_lead4}
  phasing: {<<: *pairs, formula: trade ~ rta + rta_lag4 + rta_lag8 + rta_lag12}
  global:
    <<: *pairs
    formula: trade ~ rta + rta_lag4 + rta_lag8 + rta_lag12 + border1986 + border1990 + border1994 + border1998 + border2002
  phasing_total: &total {method: combine, model: phasing, expressions: {total: rta + rta_lag4 + rta_lag8 + rta_lag12}}
  global_total: {<<: *total, model: global}

report:
  labels:
    log(dist): Log distance
    cntg: Contiguity
    lang: Common language
    clny: Colony
    rta: Agreement
    rta_lead4: Agreement (t+4)
    rta_lag4: Agreement (t−4)
    rta_lag8: Agreement (t−8)
    rta_lag12: Agreement (t−12)
    border1986: Border 1986
    border1990: Border 1990
    border1994: Border 1994
    border1998: Border 1998
    border2002: Border 2002
  tables:
    main:
      title: The effects of regional trade agreements
      models: [ols, ppml, intra, pairs, lead, phasing, global]
      columns: [OLS, PPML, INTRA, ENDG, LEAD, PHSNG, GLBZN]
      digits: 3
      hide: [outcome, effects, conventions, n_entities]
      statistics: []
      foot:
        - {label: Total effect of an agreement, value: total}
        - n_obs
        - {label: Domestic trade, text: [No, No, Yes, Yes, Yes, Yes, Yes]}
      notes: >-
        All columns have exporter-by-year and importer-by-year effects, and (4) to (7) pair effects.
        Errors are clustered by pair.
