# What people call things. Case, accents, spaces and punctuation do not count, so "fromnode" is also
# "From Node". Each list is of words apart by spaces.

# A header is a name, perhaps with a unit of its quantity. Some units are enough `alone`. The keys
# serve in a list of columns.
columns:
  from_bus:
    names: >-
      from frombus fromnode fbus fb fr fn f sending send sender sn se sb start origin upstream parent
      bus0 bus1 node1 busi nodei nodea busa i nl head source sourcebus sourcenode src
      von vonknoten anfang de desde origen origem envio emisor inicio inicial depart da dari
      начало от 首端 首节点 首端节点 始端 起点 起始节点 起始母线 始节点 送端 首端母线 节点i 母线i
  to_bus:
    names: >-
      to tobus tonode tbus tb tn t receiving receive receiver recv rec rn re rb end endbus endnode
      destination dest dst downstream child bus2 node2 busj nodej nodeb busb j nr tail target
      nach bis nachknoten ende para hasta hacia destino recibo receptor fin final arrivee vers ke
      конец до 末端 末节点 末端节点 终端 终点 终止节点 结束节点 终止母线 尾节点 受端 末端母线 节点j 母线j
  branch:
    names: >-
      branch br line ln section segment edge arc link cable feedersection leitung zweig ramo rama
      linha linea ligne tramo trecho ветвь линия 支路 线路 支路号 线路号 支路编号 线路编号
  bus:
    names: >-
      bus buses node nodes busbar busi knoten barra nodo noeud nudo узел шина
      节点 母线 节点号 母线号 节点编号 母线编号
  label: # of a bus or of a branch, by the table
    names: >-
      id no num number name index idx label sno slno srno serial n code nummer numero номер 编号 序号 名称
  r_ohm:
    quantity: impedance
    names: >-
      r r1 rij res resistance brr rline widerstand resistencia resistenza сопротивление 电阻 支路电阻 线路电阻
  x_ohm:
    quantity: impedance
    names: >-
      x x1 xij xl react reactance brx xline reaktanz reactancia reatancia reattanza 电抗 支路电抗 线路电抗
  b_us: {quantity: admittance, names: b b1 brb susceptance charging 电纳}
  c_nf: {quantity: capacitance, names: c c1 capacitance}
  parallel: {names: parallel nparallel numparallel circuits ncircuits parallelcircuits}
  length_km:
    quantity: length
    names: length len l distance lange laenge longitud comprimento longueur длина 长度 线路长度
  max_kva: # by a header, only with its unit
    quantity: rating
    names: max smax maxs rating rate ratea limit capacity snom srated thermallimit 容量
  max_a:
    quantity: current
    names: maxa normamps imax maxi ampacity rating ratedcurrent maxcurrent currentlimit inom 载流量 最大电流
  closed:
    names: >-
      closed status fromstatus state brstatus switchstatus switchstate initialstatus initialstate normalstate
      normalstatus isclosed normallyclosed nc onoff connected enabled zustand estado etat состояние
      状态 开关状态 支路状态 线路状态
  open: {names: open isopen opened normallyopen tie istie tieline tieswitch offen 联络 联络开关 联络线}
  to_closed: {names: tostatus} # where each end has a state
  in_service: {names: inservice}
  switchable: {names: switchable isswitchable isswitch hasswitch schaltbar}
  switch: {names: switch sw schalter chave interruptor 开关} # it has one, or its state
  type: {names: type bustype nodetype linetype branchtype switchtype buscode kind control typ tipo 类型 节点类型}
  p_kw:
    quantity: active
    alone: kw mw
    names: >-
      p pd pl pload loadp pdemand demandp load demand active activepower activeload activedemand real
      realpower realload power pset pspecified wirkleistung potenciaactiva potenciaativa activa ativa
      puissanceactive активнаямощность 有功 有功功率 有功负荷 负荷有功 负荷
  q_kvar:
    quantity: reactive
    alone: kvar mvar
    names: >-
      q qd ql qload loadq qdemand demandq reactive reactivepower reactiveload reactivedemand qset
      qspecified blindleistung potenciareactiva potenciareativa reactiva reativa puissancereactive
      реактивнаямощность 无功 无功功率 无功负荷 负荷无功
  s_kva: {quantity: apparent, alone: kva mva, names: s sl sd sload apparent apparentpower 视在功率}
  scaling: {names: scaling scale scalingfactor scalefactor}
  power_factor: {names: pf powerfactor cosphi cosφ cos 功率因数}
  generation_kw: {quantity: active, names: pg pgen pdg gen generation 发电有功}
  generation_kvar: {quantity: reactive, names: qg qgen qdg 发电无功}
  capacitor_kvar: {quantity: reactive, names: qc qcap qbc qsh capacitor bs 电容 无功补偿}
  base_kv:
    quantity: voltage
    alone: kv
    names: vkv ukv voltagekv base vbase ubase basevoltage vn un vnom unom urated ratedvoltage voltagelevel 基准电压 额定电压
  source_v_pu: {names: sourcevpu}
  voltage_pu: {quantity: ratio, names: v vm u voltage vmag vset 电压 电压幅值}
  is_source: {names: isslack slack slk issource substation swing}
  v_min_pu: {quantity: ratio, names: vmin umin minvm}
  v_max_pu: {quantity: ratio, names: vmax umax maxvm}
  x: {names: xcoord coordx xcoordinate lon lng longitude easting east 横坐标}
  y: {names: y ycoord coordy ycoordinate lat latitude northing north 纵坐标}
  profile: {names: profile}

# Words that a header may have to spare, as in "Sending end bus no."
fillers: >-
  no num number id name of the in at bus node end line branch total nominal value series data
  barra nodo knoten

# The next lists are of regular expressions. Each is tried on every word of a header, and on all its
# words run together.

# A column that is not read may change the answer.
weighty: >-
  (tap|taps|turns|shift|gs|gus|conductance|df|derating|const|sign|multiplier|factor|growth)\d*
  (coincidence|simultaneity|diversity|scale|scaling|parallel|capacitance|capacitor|cap|dg)\d*
  gus.*km

# A column that is not read may be a branch's rating.
ratings: >-
  .*(max|lim|rated|rating|ampac|amper|current|thermal|capacity).* rate[abc]? .*amps? ccc [km]?va k?a
  [isp](bar|n|nom|z|th|adm|ub) .*(strom|belastbar|grenz|corrente|corriente|courant|capacid|portata).*
  .*(ток|доп|容量|电流|限|载流).*
not_ratings: >-
  ang.* fail.* fault.* outage.* repair.* lambda cost.* temp.* v(m|max|min)? voltage phase node bus
  ohms? km emerg.* short.*

# A column tells steps in time apart, or else the loads on one bus.
steps: >-
  t h hr ts (time|hour|step|period|interval|date|day|month|year|season|scenario|snapshot|level|slot).*
  saison mes mois monat dia jour tag stunde zeit.* hora.* heure tempo tiempo periodo nivel .*(时|время|час).*
loads_apart: phases? fase (load|customer|consumer|meter|gen|generator|unit)(id|no)? class

# What a cell may say.
cells:
  affirmative: 1 true t yes y ja wahr si sim oui 是
  negative: 0 false f no n nein falsch nao non 否
  closed: closed close c nc on normallyclosed sectionalizing sectionalising geschlossen cerrado fechado 闭合 合
  open: open opened o off normallyopen tie tieline tieswitch offen abierto aberto 断开 分 联络 联络开关
  source: slack swing ref reference source substation grid sl 平衡节点 平衡 电源

# Found in the name of a file, sheet or matrix. The first that fits counts.
tables:
  ties: tie 联络
  generators: gen dg pv 电源 发电
  branches: line branch edge ldata leitung ramo rama linha 支路 线路
  buses: bus node load demand knoten last barra carga nodo 节点 负荷 母线
