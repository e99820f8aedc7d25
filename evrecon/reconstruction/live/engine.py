"""Turn each step, as it ends, into pictures."""

from collections import deque

import cv2
import numpy as np

from evrecon.events import Array, Events
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import flow
from evrecon.reconstruction.anchor.correction import AnchoredPictures, Correction, sample_curves
from evrecon.reconstruction.anchor.fixed import despeckle
from evrecon.reconstruction.curves.fitting import fit_curves
from evrecon.reconstruction.curves.kinds import Hold
from evrecon.reconstruction.curves.rows import sort_into_rows
from evrecon.reconstruction.live.fixed import SlidingPasses
from evrecon.reconstruction.live.learning import Calibration, Scene
from evrecon.reconstruction.live.moving import LiveEffort, SlidingAnchor
from evrecon.reconstruction.live.steps import Step
from evrecon.reconstruction.settings import Settings
from evrecon.reconstruction.survey.clock import Clock
from evrecon.reconstruction.survey.noise import while_still
from evrecon.reconstruction.tone import *

LOG=[]
class Engine:
    def __init__(self, shape, start, settings, effort, workers):
        self.settings, self.effort, self.workers, self.shape = settings, effort, workers, shape
        self.calibration, self.scene = Calibration(shape, settings.threshold), Scene(shape)
        self.steps = [Step.origin(start, shape)]
        self.shown, self.picture = self.steps[0], np.zeros(shape, np.float32)
        self.anchor = None
        self.average = None
        self.limits=None; self.peak=0

    def step(self, events, end):
        last, cal, scene = self.steps[-1], self.calibration, self.scene
        tally = scene.tally(events, end - last.end)
        cal.learn(events, tally)
        if scene.still:
            events = Events.concatenate(list(while_still([events], cal.alive)))
        steps = self.steps
        steps.append(last.followed_by(events, end, cal.thresholds))
        del steps[: -self.effort.links * self.effort.stride - 2]
        scene.judge_camera((steps[-1].level - steps[-3:][0].level)*cal.alive)
        kind = SlidingPasses if scene.fixed else SlidingAnchor
        LOG.append('sF'[not scene.still] if scene.fixed else 'zm'[not scene.still])
        if not isinstance(self.anchor, kind):
            if steps[0].number == 0 and len(steps) < 12: self.anchor = kind(steps[0], self.picture*0)
            else: self.anchor = kind(self.shown, self.picture)
            self.average = None
        self.anchor.update(steps, cal.alive, self.effort, self.workers)

    def curves(self, steps):
        t = np.array([steps[0].start, *(s.end for s in steps)]) + 1
        n = np.arange(len(t), dtype=float)
        clock = Clock(t, n, n * self.effort.knots, np.zeros(len(t), bool))
        rows = sort_into_rows([s.events for s in steps], clock, self.calibration.thresholds, self.workers)
        return fit_curves(rows, clock, self.settings, np.zeros(self.shape, np.int8), self.workers)[0]

    def show_next(self):
        k = self.shown.number + 1 - self.steps[0].number
        step, workers = self.steps[k], self.workers
        curves = self.curves(self.steps[k - 1 : k + 2])
        instants = np.array([step.start, step.end])
        values, counts = sample_curves(curves, instants, workers)
        held = Hold(curves.rows, curves.clock).sample(instants[1:], 0, self.shape[0])[0][:, 0]
        picture = self.anchor.picture(step) + values[:, 1] - held
        if isinstance(self.anchor, SlidingAnchor) and self.effort.flow:
            self.average = self.average or flow.RunningAverage()
            picture = self.average.add(picture, workers)
            if self.average.flow is not None: self.anchor.follow(flow.horizontal_share([self.average.flow])[0])
        else:
            despeckle(picture)
        self.pictures = AnchoredPictures(curves, Correction(instants, np.stack([self.picture, picture], 1) - values, counts))
        self.shown, self.picture = step, picture
        s = sampling_stride(*self.shape)
        if isinstance(self.anchor, SlidingAnchor):
            new = AutoTone.fit(picture[::s, None, ::s], np.zeros(1)); lim=np.r_[new.low,new.high]
            self.limits = lim if self.limits is None else self.limits + (lim-self.limits)*max(.15,2/(step.number+1))
            self.tone = AutoTone(np.zeros(1), self.limits[:1], self.limits[1:])
        else:
            self.peak=max(self.peak,float(np.abs(cv2.blur(picture,(5,5))).max())); self.tone=SteadyTone.up_to(self.peak)

    def draw(self, t, pending):
        while self.shown.end < t and self.shown is not self.steps[-1]:
            self.show_next()
        times = np.array([t])
        if t <= self.shown.end and self.shown.number:
            values = self.pictures.sample(times, 0, self.shape[0])
        else:
            values = (self.shown._replace(level=self.picture).followed_by(pending[pending.t<=t], t, self.calibration.thresholds).level)[:, None].copy()
        if self.shown.number: self.tone.apply(values, np.zeros(1))
        return values[:, 0]
