"""DRLSN: a network scores the depots for each responder that ends a job (Ji et al. 2019).

It follows the account and the hierarchical adaptation in Sivagnanam et al. (2024), 4.3, D.2, F.1.

Where that account leaves room, or we depart from it: the busy responders choose, soonest free
first, as does anyone new to the region, and nobody else is moved. One network serves all regions,
where the paper trains one for each. It learns by REINFORCE on `reward="gain"`, where the paper
describes DDPG on the next call's response.
"""
