"""What can be said for certain of every configuration in a node that loses less than a budget.

Here v = |V|^2, l = |I|^2 and a.b = Re(a conj b), all in per unit. In the branch-flow model, a
branch that delivers the power S at the voltage v takes S + z l, from the voltage
(v + 2 z.S + |z|^2 l) / gain. For any sigma,

    l = |S|^2 / v = 2 sigma.S - |sigma|^2 v + |d|^2,   where |d|^2 = v |S / v - sigma|^2.

So for any complex multiplier p and any real gamma, with the weight w = p.z + gamma |z|^2,

    p.(S + z l) + gamma (v + 2 z.S + |z|^2 l)
        = (p + 2 gamma z + 2 w sigma).S + (gamma - w |sigma|^2) v + w |d|^2.

Every bound comes from carrying that identity along branches, and dropping w |d|^2 where w >= 0.
"""
