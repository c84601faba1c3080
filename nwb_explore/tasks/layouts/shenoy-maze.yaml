# The Shenoy lab's maze: dandiset 000070.
# Targets lie all around the start, so there is no left or right choice to map.
task: maze
trials:
  columns:
    maze_onset_time: target_presentation_time
    go_cue_time: go_cue_time
    movement_onset_time: move_begins_time
    success: task_success
  where: {discard_trial: 0}
