dummies: {elimination: dummies}
krylov: {elimination: krylov}
score: {elimination: score}
