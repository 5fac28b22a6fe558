law: contaminated
