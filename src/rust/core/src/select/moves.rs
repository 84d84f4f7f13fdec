//! The changes of scale that any source may offer.

use super::candidate::Candidate;
use crate::coordinates::Warp;
use crate::policy::search::MOST_APART;
use crate::policy::training::FEW_STATES;
use crate::training::TrainingSet;
use crate::training::frame::Layout;
use crate::training::scales::Depth;

/// The layouts to try first for a simulator, the plainest first.
pub fn first_layouts(set: &TrainingSet) -> Vec<Layout> {
    let (states, mut options) = (0..set.states(), Vec::new());
    let where_dipping =
        |state: usize| set.scale(state, if set.profiles[state].dips() { Depth::Deep } else { Depth::Linear });
    options.extend([Depth::Linear, Depth::Shallow].map(|depth| set.scales(states.clone(), depth)));
    if set.states() <= FEW_STATES {
        options.extend([states.clone().map(where_dipping).collect(), set.scales(states, Depth::Deep)]);
    }
    let inputs: Vec<Warp> = (0..set.inputs()).map(|input| set.input_scales(input)[0]).collect();
    let fresh = (0..options.len()).filter(|index| !options[..*index].contains(&options[*index]));
    fresh.map(|index| Layout::new(options[index].clone(), inputs.clone())).collect()
}

/// Each member alone, or all together if they are many.
pub fn groups(members: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
    let members: Vec<usize> = members.collect();
    if members.len() > MOST_APART {
        vec![members]
    } else {
        members.into_iter().map(|one| vec![one]).collect()
    }
}

/// For each group of the columns that a candidate gives, the candidates with that group at each of the `depths`.
pub fn rescalings(set: &TrainingSet, candidate: &Candidate, depths: &[Depth]) -> Vec<Vec<Candidate>> {
    let (first, count) =
        if candidate.is_change() { (0, set.states()) } else { (set.states(), set.outputs()) };
    let open =
        (0..count).filter(|k| set.scale(first + k, Depth::Deep) != set.scale(first + k, Depth::Linear));
    let at = |group: &[usize], depth: Depth| {
        candidate.with(|next| {
            let warps = if next.is_change() { &mut next.layout.states } else { &mut next.outputs };
            group.iter().for_each(|&k| warps[k] = set.scale(first + k, depth));
        })
    };
    groups(open).iter().map(|group| depths.iter().map(|depth| at(group, *depth)).collect()).collect()
}

/// For each group of the inputs, the candidates with that group on its likelier scale and on its other one.
pub fn input_rescalings(set: &TrainingSet, candidate: &Candidate) -> Vec<Vec<Candidate>> {
    let scales: Vec<Vec<Warp>> = (0..set.inputs()).map(|input| set.input_scales(input)).collect();
    let on = |group: &[usize], option: usize| {
        candidate
            .with(|next| group.iter().for_each(|&input| next.layout.inputs[input] = scales[input][option]))
    };
    let open = groups((0..set.inputs()).filter(|&input| scales[input].len() > 1));
    open.iter().map(|group| vec![on(group, 0), on(group, 1)]).collect()
}
