function [baseMVA, bus, gen, branch] = stagg_ac
% Stagg and El-Abiad's five buses, in MATPOWER's version 1. Goes with stagg_dc.m.
baseMVA = 100;

%  bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
bus = [
    1 3  0  0 0 0 1 1 0 345 1 1.1 0.9
    2 2 20 10 0 0 1 1 0 345 1 1.1 0.9
    3 1 45 15 0 0 1 1 0 345 1 1.1 0.9
    4 1 40  5 0 0 1 1 0 345 1 1.1 0.9
    5 1 60 10 0 0 1 1 0 345 1 1.1 0.9
];

%  bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
gen = [
    1  0 0 200 -200 1.06 100 1 250 10
    2 40 0 100 -100 1    100 1 100  0
];

%  from to r x b rateA rateB rateC ratio angle status
branch = [
    1 2 0.02 0.06 0.06 0 0 0 0 0 1
    1 3 0.08 0.24 0.05 0 0 0 0 0 1
    2 3 0.06 0.18 0.04 0 0 0 0 0 1
    2 4 0.06 0.18 0.04 0 0 0 0 0 1
    2 5 0.04 0.12 0.03 0 0 0 0 0 1
    3 4 0.01 0.03 0.02 0 0 0 0 0 1
    4 5 0.08 0.24 0.05 0 0 0 0 0 1
];
