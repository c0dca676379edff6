// SIHC(likelihood="negative-binomial").
functions {
  #include sihc_curve.stanfunctions
}
data {
  int days;
  array[days] int counts;
  real d, N, C0, I0_location;
}
parameters {
  real<lower=0, upper=3> alpha0;
  real<lower=0, upper=1> eta;
  real<lower=0> m, D_C, I0, phi_inv;
}
model {
  m ~ lognormal(log(30), log(1.05));
  D_C ~ lognormal(log(5.1), log(1.05));
  I0 ~ lognormal(I0_location, 1.5);
  phi_inv ~ exponential(5);
  counts ~ neg_binomial_2(confirmed(days, d, N, C0, alpha0, eta, m, D_C, I0), 1 / phi_inv);
}
