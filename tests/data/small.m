function mpc = small
% Three AC buses and an offshore island, joined by a two-terminal DC link.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1.02	0	230	1	1.1	0.9;
	30	2	40	10	2	5	1	1	0	230	1	1.1	0.9;
	20	1	150	30.5	0	0	2	1	0	230	1	1.1	0.9;
	40	2	0	0	0	0	3	1	0	230	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	80	0	100	-100	1.02	100	1	300	0;
	30	60	0	40	-40	1.01	100	1	100	10;
	40	50	0	0	0	1	100	1	50	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	10	30	0.01	0.08	0.04	120	0	0	0	0	1	-360	360;
	30	20	0.02	0.1	0.02	0	0	0	0.98	2	1	-30	30;
	10	20	0.015	0.09	0.03	120	0	0	0	0	1	-360	360;
];

mpc.gencost = [
	2	0	0	3	0.02	20	100;
	2	0	0	3	0.05	15	0;
	2	0	0	2	1	0	0;
];

mpc.dcpol = 2;

%column_names%	busdc_i	grid	Pdc	Vdc	basekVdc	Vdcmax	Vdcmin	Cdc
mpc.busdc = [
	1	1	0	1	320	1.1	0.9	0;
	2	1	0	1	320	1.1	0.9	0;
];

%column_names%	busdc_i	busac_i	type_dc	type_ac	P_g	Q_g	islcc	Vtar	rtf	xtf	transformer	tm	bf	filter	rc	xc	reactor	basekVac	Vmmax	Vmmin	Imax	status	LossA	LossB	LossCrec	LossCinv	droop	Pdcset	Vdcset	dVdcset	Pacmax	Pacmin	Qacmax	Qacmin
mpc.convdc = [
	1	20	2	1	0	10	0	1	0.002	0.1	1	1.01	0.05	1	0.001	0.08	1	230	1.15	0.85	1.2	1	0.5	0.8	3	3	0	0	1.02	0	100	-90	50	-40;
	2	40	1	2	-50	0	0	1	0.002	0.1	1	1	0.05	0	0.001	0.08	0	230	1.15	0.85	1.2	1	0.5	0.8	3	3	0	0	1	0	100	-100	50	-50;
];

%column_names%	fbusdc	tbusdc	r	l	c	rateA	rateB	rateC	status
mpc.branchdc = [
	1	2	0.02	0	0	100	0	0	1;
];
