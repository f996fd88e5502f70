function [baseMVAac, baseMVAdc, pol, busdc, convdc, branchdc] = stagg_dc
% Three terminals on stagg_ac.m, in MatACDC's form. The second holds the DC voltage.
baseMVAac = 100;
baseMVAdc = 100;
pol = 2;

%  dcbus acbus grid Pdc Vdc basekV Vmax Vmin C
busdc = [
    1 2 1 0 1 345 1.1 0.9 0
    2 3 1 0 1 345 1.1 0.9 0
    3 5 1 0 1 345 1.1 0.9 0
];

%  dcbus type_dc type_ac P Q V rtf xtf bf rc xc kV Vmax Vmin Imax status A B Crec Cinv droop Pset Vset band
convdc = [
    1 1 1 -60 -40 1 0.0015 0.1121 0.0887 0.0001 0.16428 345 1.1 0.9 1.2 1 1.103 0.887 2.885 4.371 0.005 -58.6274 1.0079 0
    2 2 2   0   0 1 0.0015 0.1121 0.0887 0.0001 0.16428 345 1.1 0.9 1.2 1 1.103 0.887 2.885 4.371 0.007  21.9013 1      0
    3 1 1  35   5 1 0.0015 0.1121 0.0887 0.0001 0.16428 345 1.1 0.9 1.2 1 1.103 0.887 2.885 4.371 0.005  36.1856 0.9978 0
];

%  from to r l c rateA rateB rateC status
branchdc = [
    1 2 0.052 0 0 0 0 0 1
    2 3 0.052 0 0 0 0 0 1
    1 3 0.073 0 0 0 0 0 1
];
