ml: {method: ml}
qml: {method: ml, cov: qml}
gmm: {method: gmm}
gmm_het: {method: gmm_het}
