"""Item nonresponse in cluster samples: the seven models of Yuan and Little."""
