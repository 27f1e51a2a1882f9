title: Accelerators on the London deaths, from 100 random starts
description: The customary test of EM accelerators (Varadhan and Roland 2008).
dataset: london_deaths
model: {name: poisson_mixture, components: 2}
starts: {random: 100}
stop: {rule: residual, tolerance: 1e-7}
algorithms: [em, em_lbfgs, lbfgs, squarem, daarem, parabolic, zal, decme, nesterov, epsilon, acx]
save: compact
