# Abadie, Diamond and Hainmueller (2010), Journal of the American Statistical Association 105,
# Tables 1 and 2.
# Data: smoking.dta, from the files of Cunningham's Causal Inference: The Mixtape, saved in data/.
version: 1
title: Proposition 99 and cigarette sales

data: {path: data/smoking.dta, entity: state, time: year}

models:
  california:
    method: synthetic_control
    outcome: cigsale
    treated: 3
    treated_from: 1989
    placebo: true
    starts: 10
    predictors:
      - {variable: lnincome, from: 1980, to: 1988}
      - {variable: retprice, from: 1980, to: 1988}
      - {variable: age15to24, from: 1980, to: 1988}
      - {variable: beer, from: 1984, to: 1988}
      - {variable: cigsale, from: 1975, to: 1975}
      - {variable: cigsale, from: 1980, to: 1980}
      - {variable: cigsale, from: 1988, to: 1988}

report:
  labels:
    cigsale: Packs per head
    lnincome: Log GDP per head
    retprice: Retail price
    age15to24: Share aged 15–24
    beer: Beer per head
    year: Year
  numbering: none
  hide: [conventions]
  tables:
    table1:
      title: Means of the predictors of cigarette sales
      models: [california/balance_treated, california/balance_synthetic, california/balance_controls]
      columns: [Real, Synthetic, Mean of 38 controls]
      spans: {California: [1, 2]}
      digits: 2
    table2:
      title: The states' weights in synthetic California
      models: [california/weights]
      columns: [Weight]
      digits: 3
      side_by_side: 2
  plots:
    paths: {results: california 1}
    gap: {results: california 2}
    placebos: {title: Placebo gaps, results: [california 4, california 5]}
    ratios: {results: california 6}
