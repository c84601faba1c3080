# The dynamic foraging task of the Allen Institute for Neural Dynamics.
task: bandit
trials:
  columns:
    choice: animal_response
    reward: [rewarded_historyL, rewarded_historyR]
    arm_values: [reward_probabilityL, reward_probabilityR]
    stimulus_time: goCue_start_time
    outcome_time: reward_outcome_time
  arms: [0, 1]  # left, right
  missed: [2]
