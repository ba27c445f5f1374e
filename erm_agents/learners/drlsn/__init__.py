"""DRLSN: a network scores the depots for each responder that ends a job (Ji et al. 2019).

It follows the account and the hierarchical adaptation in Sivagnanam et al. (2024), 4.3, D.2, F.1.
"""
