"""The Riccati method, for steps in which no limit is active.

For given multipliers s = t / gamma, P and F then solve a Riccati equation, and gamma = x'Px is
convex in s. So only the multipliers are searched. docs/method.md has the derivation.

    equation   solves the equation, and sums along its closed loop
    point      turns a solution into a point of the SDP, for the certificate
    secant     searches a single multiplier
    solve      searches many, by the steps of `newton`, and decides when the method is tried
"""
