import sbx
from recipes import looped, make_switch, scored


def test_the_recipe_plays_a_saved_model_as_the_live_one_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = sbx.PPO("MlpPolicy", make_switch(), 1e-2, n_steps=64, n_epochs=2, seed=10**9)
    model.learn(128).save("model.zip")
    assert scored("SBX") == looped(lambda seen: model.predict(seen, deterministic=True)[0])
