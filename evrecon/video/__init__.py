"""Pictures in and out."""

from evrecon.video.writing import VideoSummary, check_video_output, write_video

__all__ = ["VideoSummary", "check_video_output", "write_video"]
