law: t
