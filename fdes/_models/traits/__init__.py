"""Finding what in the covariates moves risk. A trait is one number made from a covariate."""
