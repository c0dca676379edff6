// Renewal(), with the logs of the infections as coordinates. R follows from them by the renewal equation.
// Day 1 has no count. R_first sets the infections of days 1 and 2.
data {
  int days, lags;
  array[days - 1] int counts;
  array[days - 1] int weekday;
  vector[lags] generation;
  real at_risk, I0_location, sd_location;
}
transformed data {
  vector[lags] lag = linspaced_vector(lags, 1, lags);
  real mean_lag = dot_product(generation, lag);
  real shape = square(mean_lag) / dot_product(generation, square(lag - mean_lag));
  vector[days - 1] y = to_vector(counts);
  vector[days - 1] log_factorial = lgamma(y + 1);
  matrix[days, lags + days] weights = rep_matrix(0, days, lags + days);
  for (day in 1:days) {
    weights[day, day:day + lags - 1] = reverse(generation)';
  }
}
parameters {
  real<lower=0> R_first, I0, R_sd, phi_inv;
  real<lower=0, upper=1> irregular;
  vector[7] weekday_log;
  vector[days - 2] log_later;
}
model {
  real growth = shape / mean_lag * (R_first ^ (1 / shape) - 1);
  vector[lags + days] infected = rep_vector(0, lags + days);
  infected[:lags] = I0 * exp(-growth * reverse(lag));
  for (day in 1:2) {
    infected[lags + day] = -expm1(-R_first * dot_product(weights[day], infected) / at_risk)
                           * (at_risk - (day == 2) * infected[lags + 1]);
  }
  infected[lags + 3:] = exp(log_later);
  vector[days - 2] share = infected[lags + 3:] ./ (at_risk - cumulative_sum(infected[lags + 1:])[2:days - 1]);
  vector[days - 2] hazard = -log1m(share);
  vector[days - 1] log_R = append_row(log(R_first), log(at_risk * hazard ./ (weights[3:] * infected)));
  target += normal_lpdf(log_R[2:] | log_R[:days - 2], R_sd / sqrt(7));
  target += sum(log(share ./ hazard) + hazard);

  R_first ~ lognormal(0.2, 0.6);
  I0 ~ lognormal(I0_location, 2);
  R_sd ~ lognormal(sd_location, 0.4);
  phi_inv ~ exponential(5);
  irregular ~ beta(2, 60);
  weekday_log ~ student_t(3, 0, 0.1);

  real alpha = 1 / phi_inv;
  vector[days - 1] mu = 7 * softmax(weekday_log)[weekday] .* infected[lags + 2:];
  vector[days - 1] regular = lgamma(y + alpha) - log_factorial + y .* log(mu) - (y + alpha) .* log(alpha + mu)
                             + (alpha * log(alpha) - lgamma(alpha));
  vector[days - 1] spread = 2 + square((y - mu) ./ (mu + 1));
  target += sum(log((1 - irregular) * exp(regular) + irregular ./ ((mu + 1) .* spread .* sqrt(spread))));
}
