law: normal
