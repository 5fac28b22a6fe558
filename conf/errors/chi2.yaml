law: chi2
