use super::*;

/// A unit whose output is a function of its surroundings and of the number of the run.
struct Model<F>(F, usize);

impl<F: Fn(&Surroundings, usize) -> [usize; 2]> Subject for Model<F> {
    fn run(&mut self, surroundings: &Surroundings) -> Result<Option<Output>> {
        self.1 += 1;
        let values = (self.0)(surroundings, self.1).map(|value| value.to_string().into_bytes());
        Ok(Some(
            [Part::Directives, Part::File("log".into())]
                .into_iter()
                .zip(values)
                .collect(),
        ))
    }

    fn repeats(&self) -> usize {
        1
    }

    fn hints(&self, _: &Output, _: &Output) -> Vec<Factor> {
        vec![Factor::Clock]
    }

    fn may_read(&self, variable: &str) -> bool {
        variable == "V30"
    }

    fn wait_a_second(&self) {}
}

fn variable(number: usize) -> Factor {
    Factor::Variable(format!("V{number}"))
}

/// The levers found, and the number of runs that it took.
fn check(
    unit: impl Fn(&Surroundings, usize) -> [usize; 2],
) -> (Vec<(Influence, Vec<Factor>)>, usize) {
    let mut factors = vec![
        Factor::Clock,
        Factor::Randomness,
        Factor::User,
        Factor::Host,
        Factor::Locale,
        Factor::Canary,
    ];
    factors.extend((0..40).map(variable));
    let noises = [Noise::Urandom, Noise::ProcessId, Noise::Threads].into();
    let question = Question {
        base: Surroundings::default(),
        factors,
        noises,
        baseline: None,
        contrast: None,
        must_differ: true,
    };
    let mut model = Model(unit, 0);
    let effects = search(&mut model, question).unwrap().unwrap().effects;
    (
        effects
            .into_iter()
            .map(|effect| (effect.influence, effect.also))
            .collect(),
        model.1,
    )
}

fn alone(factor: Factor) -> (Influence, Vec<Factor>) {
    (Influence::Factor(factor), Vec::new())
}

#[test]
fn a_hinted_factor_takes_few_runs() {
    assert_eq!(
        check(|it, _| [it.has(&Factor::Clock).into(), 0]),
        (vec![alone(Factor::Clock)], 7)
    );
}

#[test]
fn a_variable_that_was_read_is_found_without_going_through_the_others() {
    let runs = |number| check(move |it, _| [it.has(&variable(number)).into(), 0]).1;
    assert!(runs(30) + 8 < runs(31));
}

#[test]
fn independent_factors_are_all_found() {
    let (found, _) = check(|it, _| [it.has(&Factor::Host).into(), it.has(&variable(17)).into()]);
    assert_eq!(found, [alone(Factor::Host), alone(variable(17))]);
}

#[test]
fn factors_that_act_only_together_are_one_effect() {
    let (found, _) = check(|it, _| [(it.has(&Factor::User) && it.has(&variable(3))).into(), 0]);
    assert_eq!(
        found,
        [(Influence::Factor(Factor::User), vec![variable(3)])]
    );
}

#[test]
fn a_list_of_all_variables_is_one_effect() {
    let (found, _) = check(|it, _| {
        [
            it.varied
                .iter()
                .filter(|factor| **factor >= Factor::Canary)
                .count(),
            0,
        ]
    });
    assert_eq!(found, [alone(Factor::Canary)]);
}

#[test]
fn noise_is_pinned_down_and_hides_nothing() {
    let (found, _) = check(|it, run| {
        [
            if it.held_still.contains(&Noise::ProcessId) {
                0
            } else {
                run
            },
            it.has(&Factor::User).into(),
        ]
    });
    assert_eq!(
        found,
        [
            (Influence::Noise(Noise::ProcessId), Vec::new()),
            alone(Factor::User)
        ]
    );
}

#[test]
fn noise_that_nothing_stops_accuses_no_factor() {
    let (found, _) = check(|it, run| [it.has(&Factor::Locale).into(), run]);
    assert_eq!(
        found,
        [(Influence::Unknown, Vec::new()), alone(Factor::Locale)]
    );
    for period in 2..=3 {
        let (found, _) = check(|_, run| [run % period, 0]);
        assert!(
            found
                .iter()
                .all(|(influence, _)| *influence == Influence::Unknown),
            "{period}: {found:?}"
        );
    }
}
