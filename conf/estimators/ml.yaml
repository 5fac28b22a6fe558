ml: {method: ml}
