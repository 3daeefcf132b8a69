# Every class and property of OpenDSS that the importer knows. It refuses any other.

controls: regcontrol capcontrol invcontrol expcontrol storagecontroller gendispatcher

# These have no effect on a balanced steady state, or their whole effect is in what is read anyway:
# an element's admittance matrix, its windings, its state or its solved power. A device acts through
# the state of the branch that it switches, whatever made it trip.
harmless_anywhere: enabled like basefreq bus1 bus2 phases
harmless:
  line: >-
    normamps emergamps faultrate pctperm repair seasons ratings linecode length units r1 x1 r0 x0 c1
    c0 b1 b0 rmatrix xmatrix cmatrix rg xg rho geometry spacing wires earthmodel cncables tscables
    linetype
  reactor: >-
    normamps emergamps faultrate pctperm repair seasons ratings kvar kv conn rmatrix xmatrix
    parallel r x rp z z1 z2 z0 rcurve lcurve lmh
  capacitor: >-
    normamps emergamps faultrate pctperm repair seasons ratings kvar kv conn cmatrix cuf r xl harm
    numsteps states
  transformer: >-
    normamps emergamps faultrate pctperm repair seasons ratings windings wdg bus buses conn conns kv
    kvs kva kvas tap taps %r %rs %loadloss xht x12 x13 x23 xscarray rneut xneut thermal n m flrise
    hsrise emerghkva sub subname maxtap mintap numtaps ppm_antifloat bank xfmrcode xrconst
    wdgcurrents core rdcohms
  vsource: >-
    mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 z1 z0 z2 puz1 puz0 puz2 basemva model puzideal
    scantype spectrum
  load: >-
    class spectrum vminpu vmaxpu debugtrace dutystart dynamiceq dynout userdata pf kva xfkva
    allocationfactor kwh kwhdays cfactor growth rneut xneut vminnorm vminemerg vlowpu %mean %stddev
    cvrwatts cvrvars cvrcurve zipv numcust relweight %seriesrl puxharm xrharm
  generator: >-
    class spectrum vminpu vmaxpu debugtrace dutystart dynamiceq dynout userdata kv kw kvar pf kva
    mva conn status dispmode forceon vpu maxkvar minkvar pvfactor xd xdp xdpp xrdp h d usermodel
    shaftmodel shaftdata balanced usefuel fuelkwh %fuel %reserve refuel
  pvsystem: >-
    class spectrum vminpu vmaxpu debugtrace dutystart dynamiceq dynout userdata kv kva kw kvar pf
    conn %cutin %cutout effcurve %r %x balanced limitcurrent varfollowinverter wattpriority
    pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs kvdc kp pitol safevoltage safemode
    amplimit amplimitgain usermodel irradiance pmpp %pmpp temperature p-tcurve tyearly tdaily tduty
  storage: >-
    class spectrum vminpu vmaxpu debugtrace dutystart dynamiceq dynout userdata kv kva kw kvar pf
    conn %cutin %cutout effcurve %r %x balanced limitcurrent varfollowinverter wattpriority
    pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs kvdc kp pitol safevoltage safemode
    amplimit amplimitgain usermodel kwrated %kwrated kwhrated kwhstored %stored %reserve state
    %discharge %charge %effcharge %effdischarge %idlingkw %idlingkvar dispmode dischargetrigger
    chargetrigger timechargetrig dynadll dynadata
  swtcontrol: >-
    monitoredobj monitoredterm delay action normal state reset
  fuse: >-
    monitoredobj monitoredterm delay action normal state reset fusecurve ratedcurrent
  recloser: >-
    monitoredobj monitoredterm delay action normal state reset phasetrip groundtrip phaseinst
    groundinst shots recloseintervals numfast phasefast phasedelayed groundfast grounddelayed
    tdphfast tdgrfast tdphdelayed tdgrdelayed
  relay: >-
    monitoredobj monitoredterm delay action normal state reset phasetrip groundtrip phaseinst
    groundinst shots recloseintervals type phasecurve groundcurve tdphase tdground overvoltcurve
    undervoltcurve kvbase 47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip
    breakertime z1mag z1ang z0mag z0ang mphase mground eventlog debugtrace distreverse
    doc_tiltanglelow doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag
    doc_delayinner doc_phasecurveinner doc_phasetripinner doc_tdphaseinner doc_p1blocking

modelled:
  line: >-
    switch
  transformer: >-
    xhl xlt %noloadloss %imag leadlag normhkva
  vsource: >-
    basekv pu angle frequency sequence yearly daily duty
  load: >-
    kw kvar kv conn model status yearly daily duty
  generator: >-
    model controlmode dispvalue yearly daily duty
  pvsystem: >-
    model controlmode dispvalue yearly daily duty
  storage: >-
    model controlmode dispvalue yearly daily duty
  swtcontrol: >-
    switchedobj switchedterm lock
  fuse: >-
    switchedobj switchedterm
  relay: >-
    switchedobj switchedterm
  recloser: >-
    switchedobj switchedterm
