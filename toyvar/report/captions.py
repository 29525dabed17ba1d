"""What each figure shows, and how to read it."""

_DOTS = (
    "A red dot is an observation above the background, and a blue one is below it. "
    "Squares are only monitored, and crosses were rejected."
)

# By the start of a figure's name. The longest that fits is taken.
_CAPTIONS = {
    "analysis-stddev": "How wrong the analysis is likely to be, if B and R are right. It is least "
    "near precise observations, and rises to the background's own error far from any. Fine speckle "
    "is the noise of the draws.",
    "assimilation on the ring": "One analysis. The background is what was known before it, such "
    "as a forecast. The analysis moves it towards the observations, which are noisy. The lower "
    "panel takes away the truth, so the curve nearer to zero is the better one. With no truth it "
    "takes away the background, and shows what the observations changed. Faint dots were "
    "observed at other times in the window, and crosses were rejected.",
    "assimilation": "One analysis. The background is what was known before it, such as a "
    f"forecast, and O − B is an observation less that. {_DOTS} Analysis − background is what they "
    "changed: it should be red among red dots. Where there is a truth, analysis − truth is the "
    "error that is left. Any arrows are the wind, or its difference, at the scale above the map.",
    "assimilation-in-time": "The last cycles. Background and analysis should follow the truth, "
    "even between observations. In a diagram, time runs upward and a slanted stripe is a "
    "travelling wave. In the differences, white is none: an error shows as a streak, which grows "
    "until the observations remove it.",
    "balance-": "Balance in bands of latitude, or of y on a plane. A correlation near 1 or −1 "
    "means that an observation of one variable corrects the other. Geostrophic winds have 1 in "
    "both their panels.",
    "balance": "Correlations between variables and levels, over the whole domain. Red pairs err "
    "together, and blue pairs oppositely. In a white pair, one says nothing of the other.",
    "bias": "The bias coefficients β after each analysis, with a panel for each predictor and a "
    "line for each channel. β times its predictor is that part of the bias. A line should "
    "settle, on the dashed truth where that is known. One that drifts may be taking up the "
    "model's error.",
    "block-tests": "The relative error of each block in each test. Further left is better, and "
    "1e-16 is round-off.",
    "convergence": "The cost function J and its gradient, through the inner iterations. Neither "
    "has units. Jo, the misfit to the observations, falls as Jb, the distance from the "
    "background, rises. The minimum is reached when J is flat and the gradient has fallen by "
    "powers of ten.",
    "correlation": "Mean correlation by distance. The slower a curve falls, the further an "
    "observation reaches. A good B follows the errors, which are black where they were given. "
    "Shading is two standard errors.",
    "curve": "The analysis error against one number, with a line for each set of variants that "
    "differ only in it. Lower is better, and bars are 95% intervals. On the top edge, a triangle "
    "is more than three times the least error, and a cross failed.",
    "departures": "Observations less the background (O − B) and less the analysis (O − A), in "
    "each window. The RMS of O − A should lie below that of O − B. A mean that stays away from "
    "zero is a bias, of the observations or of the model.",
    "dirac": "The response of B, or of one part of it, to unit impulses. It has the shape of the "
    "increment that one observation there would make. A wider response spreads it further, and a "
    "response in another variable is balance.",
    "ensemble": "The mean of the members, and their spread, which is their standard deviation. "
    "Where the spread is large, the forecast is uncertain.",
    "error": "The forecast less the exact solution, which is steady. White is no error. A "
    "pattern with the mesh's own symmetry comes from the discretization.",
    "errors": "On the left is the last truth. On the right is the error: on the ring, that of "
    "sampled backgrounds, one to a row; otherwise, that of the last analysis. Red is too high "
    "and blue too low. An error that stays in one place points to a bias, or a gap in the "
    "network.",
    "fields": "The states that the run made, and what it changed. In an increment, red was "
    "raised and blue was lowered.",
    "forecast": "The forecast. On the ring, time runs upward, and a slanted stripe is a "
    "travelling wave. On a map, any arrows are the wind, and red vorticity turns anticlockwise.",
    "forecast-scores": "Each variant's forecasts over the whole grid, by their length. A low RMSE, "
    "a bias near zero and an anomaly correlation near 1 are good. On the right is the paired "
    "change in the RMSE: where its 95% band is clear of zero, it is more than noise.",
    "growth": "On the left is each variant's analysis error through the run: a curve that climbs "
    "has lost the truth. Any panel on the right has the error of forecasts from those analyses. "
    "Lower is better.",
    "heat-map": "The analysis error against two numbers. Yellow is best, and the least is bold. "
    "If it lies on an edge, a better one may lie beyond. A grey cell failed, or has more than "
    "three times the least error. The ranking tells which differences are more than noise.",
    "impact": "What each obs space gave to the analysis. More degrees of freedom mean more "
    "information. A negative change in the forecast's error means that its observations helped. "
    "A black line is a 95% interval. It is usual that little more than half of the values help.",
    "impact-in-time": "The impact of each obs space in each cycle. Below zero, it lowered the "
    "forecast's error. The sum should follow the actual change.",
    "impact-map": "Where the observations changed the forecast's error. Each one's impact is "
    "shared among the points round it. Negative, or blue, means that they helped. One point needs "
    "many cycles: a red spot may be chance, but one that stays is a bad station.",
    "impact-quantities": "The impact of each variable or channel. Negative means that it lowered "
    "the forecast's error. A black line is a 95% interval.",
    "increment": "The analysis, and the increment, which is the analysis less the background. It "
    "is positive, or red, where the observations raised the state. B sets how far it spreads "
    "from them.",
    "last-analysis": "The last analysis of each variable, and what its observations changed. "
    "That is positive, or red, where they raised the background.",
    "likelihood": "How likely each B makes the errors. Further right is better, and the best is "
    "at zero. A diamond far to the right of its dot means that this B mainly has the wrong size. "
    "Bars are two standard errors.",
    "model-error": "What the analysis adds to the model, on average: the opposite of its bias. "
    "It is positive where the model runs too low.",
    "observations": "The observations less the background (O − B) and less the analysis (O − A). "
    "O − A should be the narrower, and both should centre on zero. A map shows the quantity that "
    f"was used most. {_DOTS} Observations that the run made itself show H(x) instead.",
    "operator": "What the calibration of one block of B found in its samples. A larger standard "
    "deviation gives observations more weight there, and a larger radius spreads them further. "
    "Dots should lie near their fitted curve. Speckle is a sign of too few samples.",
    "parameters": "The model's parameters, as each analysis estimated them. An estimate should "
    "settle during the burn-in, and then wander round its mean.",
    "randomized": "One random draw from B, which looks like the errors that B expects. Beside it "
    "is the standard deviation of all draws, which nears B's own as their number grows.",
    "rank-": "Where the truth lies among the background's members. Flat is reliable. A U means "
    "too little spread, a hump too much, and a slope a bias.",
    "ranking": "The variants, with the best at the top. Each dot has its 95% interval. Judge by "
    "the paired differences: one whose interval is clear of zero is more than noise. An "
    "orange interval is too narrow, as its errors come in rare bursts. The grey bars are "
    "what a cycle costs.",
    "scan": "Mean departures across the scan. A slope or a curve in O − B is a bias that depends "
    "on the angle. O − A is flat and near zero if the correction has removed it.",
    "scorecard": "Each variant's forecasts against the reference's, by variable, region and lead. "
    "Blue is better, red is worse, and grey has no score. A triangle marks a paired 95% interval "
    "that is clear of zero. Up to one cell in twenty has one by chance, and neighbours share their "
    "luck, so trust a broad pattern and not a few cells. A large card is cut short, and "
    "forecast-scores.csv has all of it.",
    "scores": "Root-mean-square errors against the truth, at the end of each window. Lower is "
    "better, and the analysis should lie below the background. A dotted line is an ensemble's "
    "spread, which should match the solid one. The shaded burn-in is left out of the means.",
    "search": "Each run of a variant's search, against each of the keys that it varied. Lower is "
    "better. The green line is the chosen value, which should lie in a valley, away from the "
    "ends of the range and from the runs that were stopped.",
    "sensitivity": "The forecast's error, and its gradient with respect to the initial state. "
    "Where the gradient is far from zero, a small change at the start matters most.",
    "spectrum": "How the variance is shared among scales, with the largest on the left. A B that "
    "falls faster than the errors is too smooth. Shading is two standard errors.",
    "spread": "The standard deviation of the members. An analysis should lower it most where "
    "there are observations.",
    "tuning": "What the run chose for itself, cycle by cycle. Each value should settle. One that "
    "keeps rising or falling needs more cycles, or is making up for another fault.",
    "variance": "The standard deviation that each B gives the background's error. Where it is "
    "larger, observations count for more. A good B follows the errors, where they were given. "
    "The maps of one variable share their colours.",
    "verification": "A histogram counts the members below the truth. Flat is reliable, a U means "
    "too little spread, and a hump too much. The curves score forecasts from the analyses, by "
    "their length. The bias is the mean error. The anomaly correlation is 1 for a perfect "
    "forecast, and 0 for one that knows only the climate.",
}


def caption(name: str, on_ring: bool = False) -> str:
    if on_ring and name == "assimilation":
        name += " on the ring"
    return _CAPTIONS.get(max(filter(name.startswith, _CAPTIONS), key=len, default=""), "")
