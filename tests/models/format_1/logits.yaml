# What these models, fitted on simulated noise, gave when they were saved. Never regenerate them.
csp_lda:
- [-3.00453, 0.55362]
- [1.20029, -3.61876]
- [-1.68012, -0.75052]
filter_bank:
- [0.33066, -0.32961]
- [2.88289, -2.87371]
- [-0.40523, 0.40368]
