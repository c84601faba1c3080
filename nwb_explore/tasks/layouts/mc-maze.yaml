# MC_Maze and its smaller siblings: dandisets 000128 and 000138 to 000140.
# One target is reachable on each trial, so there is no choice to map. The test split has the
# movement's onset alone.
task: maze
trials:
  columns:
    maze_onset_time: target_on_time
    go_cue_time: go_cue_time
    movement_onset_time: move_onset_time
    barrier_positions: barrier_pos
  optional: [maze_onset_time, go_cue_time, barrier_positions]
