# A disease recorded as 0 or 1. A sire model suffers far less than an animal model from the bias of
# penalised quasi-likelihood. Simulated with sire 0.3 and herd_year 0.3 on the logit scale.
title: Calf scour
data: data/calves.csv
filter: sire > 0                     # calves of known sires
response: scour
family: binomial                     # the link is logit by default
fixed: sex
random:
  sire: sire
  herd_year: herd_year
functions:
  h2: 4 * sire / (sire + herd_year + pi ^ 2 / 3)   # on the latent scale
predict:
  sex: {classify: [sex]}
