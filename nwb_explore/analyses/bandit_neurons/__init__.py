"""Analyses of neurons in exploration and exploitation (Ebitz et al. 2018)."""
