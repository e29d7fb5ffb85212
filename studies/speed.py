"""Every speed target, as ratios measured in one run. A peer that is not installed is skipped by name."""

import psutil

import common
import speed_particles
import speed_so3
import speed_solution
import speed_steps

if __name__ == "__main__":
    options = common.options(__doc__, speed_particles.add_options)
    for study in (speed_steps, speed_so3, speed_solution, speed_particles):
        print(f"\n## {(study.__doc__ or '').splitlines()[0]}")
        before = psutil.cpu_times()
        study.main(options)
        after = psutil.cpu_times()
        if hasattr(after, "steal"):  # Beyond a few percent, the figures for two cores say more of the host.
            share = (after.steal - before.steal) / (after.user - before.user)
            print(f"\nThe host of this machine withheld {share:.1%} of the processor time.")
