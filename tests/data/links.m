function mpc = links
% Four buses with three rows of dcline: one with losses, one out of service, one that runs backwards.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3  0  0 0 0 1 1 0 230 1 1.1 0.9
    2 1 30 10 0 0 1 1 0 230 1 1.1 0.9
    3 1 90 20 0 0 1 1 0 230 1 1.1 0.9
    4 2 20  5 0 0 1 1 0 230 1 1.1 0.9
];

%  bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1 90 0 100 -100 1.03 100 1 200 0
    4 50 0  60  -60 1.02 100 1 100 0
];

%  from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1 2 0.01 0.08 0.02 0 0 0 0 0 1 -360 360
    2 3 0.03 0.15 0.02 0 0 0 0 0 1 -360 360
    3 4 0.02 0.12 0.02 0 0 0 0 0 1 -360 360
];

mpc.gencost = [
    2 0 0 3 0.01 10   0    0   0    0
    1 0 0 3 0     0  50 1000 100 3000
];

%  from to status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1
mpc.dcline = [
    1 3 1  40 0 0 0 1.03 1.01   5 60 -30 30 -40 40 0.5 0.02
    2 4 0  10 0 0 0 1    1      0 20 -10 10 -10 10 0   0
    2 4 1 -15 0 0 0 1.02 1.02 -25 30 -20 20 -20 20 0.2 0
];

mpc.dclinecost = [
    2 0 0 3 0.01  2 1  0  0  0
    2 0 0 0 0     0 0  0  0  0
    1 0 0 3 -25  50 0  0 30 15
];
